package web

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/rackbms/rackbms/internal/rack"
)

const (
	apiPath     = "/api/v1"
	rackPath    = apiPath + "/racks/{name}"
	sessionPath = apiPath + "/session"
	openAPIPath = apiPath + "/openapi"
)

// Who may call an operation, in OpenAPI's terms. The empty entry is loopback, where reading needs no token.
var (
	forReaders   = []map[string][]string{{"token": {}}, {}}
	forOperators = []map[string][]string{{"token": {}}}
)

func (s *Server) api() (http.Handler, huma.API) {
	config := huma.DefaultConfig("rackbms", cmp.Or(s.options.Version, "devel"))
	config.Info.Description = "Cells, sensors, devices and BMUs count from 1 at the rack's negative end. " +
		"Current is positive when charging. A missing or expired value is null."
	config.OpenAPIPath = openAPIPath
	// The stock documentation page loads a script from the internet, and the hooks add a $schema field to every body.
	config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", nil
	config.RejectUnknownQueryParameters = true
	config.Security = forReaders
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {
		Type: "http", Scheme: "bearer",
		Description: "tokens/control in the data folder allows everything, and tokens/read allows GET.",
	}}
	mux := http.NewServeMux()
	api := humago.New(mux, config)
	s.addRacks(api)
	s.addCommands(api)
	s.addAlarms(api)
	s.addReload(api)
	s.addReplace(api)
	s.addBanks(api)
	s.addStream(api)
	s.addHistory(api)
	s.addExport(api)
	s.addStatus(api)
	if s.options.Faults != nil {
		s.addFaults(api)
	}
	// Clients made from the document must accept the fields that later releases add to an answer.
	for name, schema := range config.Components.Schemas.Map() {
		if name != "FaultRequest" {
			schema.AdditionalProperties = nil
		}
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { noRoute(mux, w, r) })
	return mux, api
}

func noRoute(mux *http.ServeMux, w http.ResponseWriter, r *http.Request) {
	other := r.Clone(r.Context())
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodDelete} {
		other.Method = method
		if _, pattern := mux.Handler(other); pattern != "/" {
			w.Header().Set("Allow", other.Method)
			problem(w, http.StatusMethodNotAllowed, fmt.Sprintf("use %s for this route, not %s", other.Method, r.Method))
			return
		}
	}
	problem(w, http.StatusNotFound, "there is no such route; "+openAPIPath+".json lists them")
}

// reply is a response that has only a body.
type reply[T any] struct{ Body T }

// get registers a route that reads.
func get[In, Out any](api huma.API, id, path, summary string, answer func(context.Context, *In) (Out, error)) {
	op := huma.Operation{OperationID: id, Method: http.MethodGet, Path: path, Summary: summary}
	huma.Register(api, op, func(ctx context.Context, in *In) (*reply[Out], error) {
		body, err := answer(ctx, in)
		if err != nil {
			return nil, err
		}
		return &reply[Out]{body}, nil
	})
}

// problem writes an error in the form that the API's handlers use, RFC 9457.
func problem(w http.ResponseWriter, status int, detail string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(huma.ErrorModel{Title: http.StatusText(status), Status: status, Detail: detail})
}

// RackParam names the rack of a route. It is exported because huma reads only exported embedded fields.
type RackParam struct {
	Name string `path:"name" doc:"The rack's name." example:"rack1"`
}

func (s *Server) rack(name string) (rack.Handle, error) {
	var names []string
	for _, h := range s.options.Racks {
		if h.Name() == name {
			return h, nil
		}
		names = append(names, h.Name())
	}
	return nil, huma.Error404NotFound(fmt.Sprintf("there is no rack %q; the racks are %s", name, strings.Join(names, ", ")))
}

// durationParam is a query parameter such as "500ms".
type durationParam struct{ time.Duration }

func (d *durationParam) UnmarshalText(text []byte) (err error) {
	d.Duration, err = time.ParseDuration(string(text))
	if err != nil || d.Duration <= 0 {
		return fmt.Errorf("%q is not a length of time; write one such as 500ms, 10s or 1h", text)
	}
	return nil
}

func (durationParam) Schema(huma.Registry) *huma.Schema { return &huma.Schema{Type: huma.TypeString} }
