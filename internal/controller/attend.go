package controller

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"

	"github.com/rackbms/rackbms/internal/control/protect"
	"github.com/rackbms/rackbms/internal/rack"
)

const shelfFile = "shelved.json"

var _ rack.Attendant = (*Rack)(nil)

// Attend implements rack.Attendant. It moves nothing, so a recording does not hold it.
func (r *Rack) Attend(ctx context.Context, request rack.AlarmRequest, source string) error {
	return r.onLoop(ctx, func() error {
		err := r.protector.Attend(r.loop.Now(), request, source)
		r.saveLatches()
		r.saveShelf()
		r.publish(r.protector.Events())
		return err
	})
}

func (r *Rack) loadShelf() {
	if r.options.Store == nil {
		return
	}
	var shelf protect.Shelf
	data, err := r.options.Store.Load(shelfFile)
	if err == nil {
		err = json.Unmarshal(data, &shelf)
	}
	if err == nil {
		err = r.protector.RestoreShelf(shelf, r.loop.Now(), r.loop.Wall())
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.log.Warn("the shelved notices cannot be read, so they show again", "file", shelfFile, "why", err)
	}
}

func (r *Rack) saveShelf() {
	if revision := r.protector.ShelfRevision(); revision != r.shelfRevision && r.options.Store != nil {
		r.shelfRevision = revision
		shelf := r.protector.Shelf(r.loop.Now(), r.loop.Wall())
		r.options.Store.Save(shelfFile, func() ([]byte, error) { return json.Marshal(shelf) })
	}
}
