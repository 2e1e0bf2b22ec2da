package rack

import "context"

// Replace says that a BMU's cells have been exchanged.
const Replace Command = "replace"

// Maintainer is a Handle that can be told of new cells.
type Maintainer interface {
	// Replace starts the health of a BMU's cells afresh. It returns as Handle.Command does.
	Replace(ctx context.Context, b BMU, source string) error
}
