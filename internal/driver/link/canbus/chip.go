package canbus

import "github.com/rackbms/rackbms/bq"

// Chip returns the only monitor that TI's CAN firmware drives.
func Chip() *bq.Chip { return bq.BQ78706() }
