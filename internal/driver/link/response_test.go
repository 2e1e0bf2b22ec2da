package link_test

import (
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
)

func TestDecodeResponseAgreesWithTheCodec(t *testing.T) {
	random, good := rand.New(rand.NewPCG(1, 2)), 0
	for range 20_000 {
		p := make([]byte, 140)
		for i := range p {
			p[i] = byte(random.Uint32())
		}
		p[1] %= 2 * (bq.MaxDevice + 1)
		if n := bq.FrameLen(p[0]); n > 0 && random.IntN(8) > 0 {
			bq.Seal(p[:n-2])
		}
		p = p[:random.IntN(len(p))]

		want, err := bq.Decode(p)
		got := bq.Frame{Count: 1}
		size := link.DecodeResponse(p, &got)
		switch {
		case err != nil || !want.IsResponse():
			if size != 0 {
				t.Fatalf("% X is taken for %v", p, got)
			}
		case size != want.Len() || !reflect.DeepEqual(got, want):
			t.Fatalf("% X is %v, of %d bytes; want %v", p, got, size, want)
		default:
			good++
		}
	}
	if good < 1000 {
		t.Errorf("only %d responses were good", good)
	}
}
