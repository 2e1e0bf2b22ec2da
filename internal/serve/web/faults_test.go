package web

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
)

type fakeFaults struct {
	mu       sync.Mutex
	standing []Fault
	last     int
}

func (*fakeFaults) Kinds(string) []FaultKind {
	return []FaultKind{{Kind: "bmu-lost", Keys: []FaultKey{{"bmu", 3}}}, {Kind: "port-lost"}}
}

func (f *fakeFaults) Inject(_ context.Context, _, kind string, keys map[string]any) (Fault, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if keys["bmu"] == 9.0 {
		return Fault{}, errors.New("the rack has 8 BMUs")
	}
	f.last++
	f.standing = append(f.standing, Fault{f.last, kind, keys})
	return f.standing[len(f.standing)-1], nil
}

func (f *fakeFaults) Standing(string) []Fault {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.standing)
}

func (f *fakeFaults) Clear(_ context.Context, _ string, id int) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.standing = slices.DeleteFunc(f.standing, func(x Fault) bool { return x.ID == id })
	return nil
}

func TestInjectingAndClearingFaults(t *testing.T) {
	const path = "/api/v1/racks/rack1/faults"
	s := startSite(t, Options{Faults: new(fakeFaults)})
	s.get("/api/v1/session").is(200, `"demo":true`)
	s.get(path).is(200, `"keys":[{"name":"bmu","example":3}]`, `"kind":"port-lost","help":"","keys":[]`, `"standing":[]`)

	s.send("POST "+path, `{"kind":"port-lost"}`).is(401)
	s.operate("POST "+path, `{"kind":"bmu-lost","keys":{"bmu":3}}`).is(201, `{"id":1,"kind":"bmu-lost","keys":{"bmu":3}}`)
	s.operate("POST "+path, `{"kind":"port-lost"}`).is(201, `"keys":{}`)
	s.operate("POST "+path, `{"kind":"bmu-lost","keys":{"bmu":9}}`).is(422, "the rack has 8 BMUs")
	s.operate("POST "+path, `{"kind":"bmu-lost","bmu":3}`).is(422, "unexpected property")
	s.operate("POST "+path, `{"kind":`).is(400)
	s.operate("POST /api/v1/racks/rack3/faults", `{"kind":"port-lost"}`).is(404)

	s.send("DELETE "+path+"/1", "").is(401)
	s.operate("DELETE "+path+"/1", "").is(204)
	s.operate("DELETE "+path+"/1", "").is(404, "no fault 1 stands")
	s.get(path).is(200, `"standing":[{"id":2,"kind":"port-lost","keys":{}}]`)

	for range maxFaults - 1 {
		s.operate("POST "+path, `{"kind":"port-lost"}`).is(201)
	}
	s.operate("POST "+path, `{"kind":"port-lost"}`).is(409, "clear some first")
}
