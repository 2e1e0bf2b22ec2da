package web

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/rackbms/rackbms/internal/rack"
)

type replaceInput struct {
	RackParam
	BMU int `query:"bmu" required:"true" minimum:"1" doc:"The BMU whose cells are new."`
}

func (s *Server) addReplace(api huma.API) {
	huma.Register(api, huma.Operation{
		OperationID: string(rack.Replace), Method: http.MethodPost, Path: rackPath + "/" + string(rack.Replace),
		Summary: "Start the health of a BMU's cells afresh", Security: forOperators, Errors: commandErrors,
	}, func(ctx context.Context, in *replaceInput) (*reply[commandResult], error) {
		h, err := s.rack(in.Name)
		if err != nil {
			return nil, err
		}
		if err := s.send(ctx, "rack", boardOf{h, rack.BMU(in.BMU)}, rack.Replace); err != nil {
			return nil, err
		}
		return &reply[commandResult]{commandResult{in.Name, string(rack.Replace), string(h.Snapshot().State)}}, nil
	})
}

// boardOf takes the command to replace one BMU of a rack.
type boardOf struct {
	rack.Handle
	bmu rack.BMU
}

func (b boardOf) Command(ctx context.Context, c rack.Command, source string) error {
	maintainer, ok := b.Handle.(rack.Maintainer)
	if !ok {
		return &rack.RefusedError{Command: c, Reason: "this rack's cells are only shown"}
	}
	return maintainer.Replace(ctx, b.bmu, source)
}
