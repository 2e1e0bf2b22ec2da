// Package health compares cells at the same moment: they all carry the same
// current, so that cancels most of what a model gets wrong.
//
//  1. The median cell's charge is kept as bounds. Counting widens them, and the
//     voltage, less the modelled drop, narrows them.
//  2. Each cell has a Kalman filter of seven differences from the median cell: charge,
//     hysteresis, capacity, leak, its channel's error, and fast and slow resistance.
//     Doubt about the curve's slope within the bounds counts as noise, so the plateau
//     says little and the steep ends much. A brief wild reading is discounted, and
//     after ten minutes of them the cell is learnt afresh.
//  3. Resistance is a least-squares fit of each cell's voltage step to the median
//     cell's, between steady readings, so cells need not be sampled at one instant.
//     A step counts as far as the pack repeats its pattern, which lagging readings do not.
//  4. Capacity is the charge counted between a cell's fixes near empty and near full.
//     The filter carries it to the other cells.
//  5. A level needs no profile. It is a cell's voltage above the median, less what its
//     resistance adds. A step or a ramp is fitted to the levels' history.
//  6. A sudden fault is a departure from the cell's last hour that lasts three readings
//     and 30 s, or grows until the log ends. On a plateau a gradual one counts only if
//     the cell's known charge leaves no room for a knee.
//
// A figure is a finding only beyond three standard deviations of its fit, and a
// resistance beyond four. A gap in the current, or a restart, widens the uncertainty
// and drops the fixes.
package health
