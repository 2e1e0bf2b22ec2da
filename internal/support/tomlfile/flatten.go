package tomlfile

import "reflect"

// Flatten returns each key of the struct v that is set, by its whole path, with its value as a file would have it.
func Flatten(v any) map[string]string {
	flat := map[string]string{}
	flatten(flat, "", reflect.ValueOf(v))
	return flat
}

func flatten(flat map[string]string, path string, table reflect.Value) {
	for _, e := range entriesOf(table) {
		at := join(path, quoteKey(e.key))
		switch {
		case !held(e.value).IsValid():
		case isTable(e.typ):
			flatten(flat, at, e.value)
		case isTables(e.typ) && !e.is("inline"):
			for i := range e.value.Len() {
				flatten(flat, Item(at, i), e.value.Index(i))
			}
		default:
			flat[at] = new(writer).inline(at, e, reflect.Value{}, true)
		}
	}
}
