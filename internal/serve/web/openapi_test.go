package web

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/danielgtaylor/huma/v2"

	"github.com/rackbms/rackbms/internal/rack"
	"github.com/rackbms/rackbms/internal/serve/servetest"
	"github.com/rackbms/rackbms/internal/support/testenv"
)

func TestAnswersKeepToTheOpenAPIDocument(t *testing.T) {
	s, _ := recordedSite(t)
	s.options.Faults = new(fakeFaults)
	s.options.Banks = []rack.BankHandle{servetest.NewBank()}
	s.start()
	// Of rack2 nothing is known, so every field that can be null is.
	s.rack2.change(func(r *rack.Snapshot) {
		*r = rack.Snapshot{
			Name: "rack2", State: rack.Starting, Wall: noon,
			Link:  rack.LinkReport{Kind: rack.Chain, Nodes: make([]rack.NodeReport, 1)},
			Cells: []rack.CellState{{Age: -1}}, Sensors: []rack.SensorState{{Age: -1}},
			Alarms:    []rack.Alarm{{Code: rack.RingBroken, Level: rack.Notify}},
			Condition: &rack.Condition{Cells: make([]rack.CellCondition, 1)},
		}
	})
	_, api := s.api()
	document, checked := api.OpenAPI(), 0
	for path, item := range document.Paths {
		if item.Get == nil || item.Get.Responses["200"].Content["application/json"] == nil {
			continue
		}
		for _, name := range []string{"rack1", "rack2"} {
			if strings.Contains(path, "/banks/") {
				name = "bank1"
			}
			address := strings.Replace(path, "{name}", name, 1)
			if strings.HasSuffix(path, "/history") {
				address += "?series=soc"
			}
			var result huma.ValidateResult
			schema := item.Get.Responses["200"].Content["application/json"].Schema
			body := decode[any](s.get(address))
			huma.Validate(document.Components.Schemas, schema, huma.NewPathBuffer(nil, 0), huma.ModeReadFromServer, body, &result)
			if len(result.Errors) > 0 {
				t.Errorf("%s: %v", address, result.Errors)
			}
		}
		checked++
	}
	if checked != 14 {
		t.Errorf("checked %d routes", checked)
	}
}

func TestTheManualNamesEveryRouteAndParameter(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "api.md"))
	if err != nil {
		t.Fatal(err)
	}
	type document struct {
		OpenAPI string
		Paths   map[string]map[string]struct{ Parameters []struct{ Name, In string } }
	}
	served := decode[document](startSite(t, Options{Faults: new(fakeFaults)}).get("/api/v1/openapi.json").is(200))
	if !strings.HasPrefix(served.OpenAPI, "3.1") || len(served.Paths) == 0 {
		t.Fatalf("the document is %+v", served)
	}
	for path, methods := range served.Paths {
		names := []string{path[strings.LastIndex(path, "/")+1:] + "`"}
		for _, operation := range methods {
			for _, p := range operation.Parameters {
				if p.In == "query" {
					names = append(names, "`"+p.Name+"`")
				}
			}
		}
		for _, name := range names {
			if !strings.Contains(string(manual), name) {
				t.Errorf("docs/api.md lacks %s of %s", name, path)
			}
		}
	}
}
