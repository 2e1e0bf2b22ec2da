package tomlfile

import (
	"errors"
	"strconv"
	"testing"
)

func TestOnceRemembersValuesAndErrorsByKeyAndType(t *testing.T) {
	files, reads := new(Files), 0
	number := func(text string) (int, error) {
		reads++
		return strconv.Atoi(text)
	}
	for range 3 {
		n, _ := Once(files, "1", number)
		b, _ := Once(files, "1", strconv.ParseBool)
		_, err := Once(files, "x", number)
		if n != 1 || !b || !errors.Is(err, strconv.ErrSyntax) || reads != 2 {
			t.Fatal(n, b, err, reads)
		}
	}
	if n, _ := Once(nil, "1", number); n != 1 || reads != 3 {
		t.Errorf("with no Files: %d after %d reads", n, reads)
	}
}
