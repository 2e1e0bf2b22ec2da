package monitor

import (
	"maps"
	"slices"

	"github.com/rackbms/rackbms/bq"
	"github.com/rackbms/rackbms/internal/driver/link"
)

// These keep a read, and all the replies of an inspection, from 32 monitors short enough to fit between two polls.
const longestBlock, longestReply = 16, 24

func replySize(read link.Op) int { return read.Count + bq.ResponseOverhead }

// field is a run of bits in a register. The zero value is one that the chip lacks.
type field struct {
	at bq.Address
	bq.Field
}

// set returns the write that sets every bit of the field, and clears the rest of its register.
func (f field) set() link.Op { return link.Write(f.at, f.Mask()) }

// in returns the field's value in a reply, if the reply has its register.
func (f field) in(r *link.Reply) (value byte, has bool) {
	if f.Width == 0 || !covers(r.Register, len(r.Data), f.at) {
		return 0, false
	}
	return f.Get(r.Data[f.at-r.Register]), true
}

// isSetIn reports whether a reply has the field, and not as 0.
func (f field) isSetIn(r *link.Reply) bool {
	value, _ := f.in(r)
	return value != 0
}

type fieldValue struct {
	field
	value byte
}

// group is a bit for each input: inputs 1 to 8 are at this address, and higher ones before it.
type group bq.Address

// addresses returns the registers that hold the first n inputs, lowest inputs first.
func (g group) addresses(n int) (list []bq.Address) {
	for k := 0; 8*k < n; k++ {
		list = append(list, bq.Address(int(g)-k))
	}
	return list
}

// in returns the first n inputs' bits from a reply that has them.
func (g group) in(r *link.Reply, n int) (mask uint32) {
	for k := 0; 8*k < n; k++ {
		mask |= uint32(r.Data[int(g)-k-int(r.Register)]) << (8 * k)
	}
	return mask & (1<<n - 1)
}

// expectation is what some bits of a register must read.
type expectation struct{ mask, value byte }

// image is what a chip's registers are to hold.
type image map[bq.Address]expectation

func (im image) set(values ...fieldValue) {
	for _, v := range values {
		if v.Width > 0 {
			e := im[v.at]
			im[v.at] = expectation{e.mask | v.Mask(), v.Set(e.value, v.value)}
		}
	}
}

func (im image) setGroup(g group, inputs int, mask uint32) {
	for k, a := range g.addresses(inputs) {
		part := field{a, bq.Field{Width: uint8(min(8, inputs-8*k))}}
		im.set(fieldValue{part, byte(mask >> (8 * k))})
	}
}

func (im image) addresses() []bq.Address { return slices.Sorted(maps.Keys(im)) }

// writes returns the image as the fewest writes, to one monitor of each BMU or with 0 to every one.
func (im image) writes(monitor int) (ops []link.Op) {
	for _, a := range im.addresses() {
		if len(ops) > 0 {
			last := &ops[len(ops)-1]
			follows := last.Register+bq.Address(len(last.Data)) == a
			if follows && len(last.Data) < bq.MaxWrite {
				last.Data = append(last.Data, im[a].value)
				continue
			}
		}
		ops = append(ops, link.Op{Register: a, Data: []byte{im[a].value}, Monitor: monitor})
	}
	return ops
}

// readsOf returns reads that cover some addresses. A gap is read through where that is shorter than a second response.
func readsOf(addresses []bq.Address) (ops []link.Op) {
	for _, a := range slices.Compact(slices.Sorted(slices.Values(addresses))) {
		if len(ops) > 0 {
			last := &ops[len(ops)-1]
			count := int(a-last.Register) + 1
			if count <= longestBlock && count <= last.Count+bq.ResponseOverhead+1 {
				last.Count = count
				continue
			}
		}
		ops = append(ops, link.Read(a, 1))
	}
	return ops
}

func covers(first bq.Address, count int, a bq.Address) bool {
	return a >= first && int(a-first) < count
}

// hasBit reports whether a mask has the bit of a channel or a test, counted from 0.
func hasBit(mask uint32, i int) bool { return mask>>i&1 != 0 }
