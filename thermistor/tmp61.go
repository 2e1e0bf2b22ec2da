package thermistor

import "math"

var (
	tmp61Wireless = newPolynomial(-2.691712e2, 5.062889e-2, -3.099051e-6, 1.153395e-10, -1.746912e-15)
	tmp61Wired    = newPolynomial(-2.720252e2, 5.256220e-2, -3.442327e-6, 1.370186e-10, -2.227207e-15)
)

// TMP61Wireless returns the TMP61's curve as the guide to TIDA-010976 gives it.
func TMP61Wireless() Curve { return tmp61Wireless }

// TMP61Wired returns the TMP61's curve as the guide to TIDA-010279 gives it.
func TMP61Wired() Curve { return tmp61Wired }

// polynomial gives degrees from ohms, and rises throughout its span.
type polynomial struct {
	a [5]float64 // a[i] goes with the i-th power
	span
}

func newPolynomial(a0, a1, a2, a3, a4 float64) *polynomial {
	p := &polynomial{a: [5]float64{a0, a1, a2, a3, a4}}
	p.span = span{p.solve(Coldest), p.solve(Hottest)}
	return p
}

func (p *polynomial) Temperature(r Ohms) (Celsius, error) {
	if err := p.check(r); err != nil {
		return 0, err
	}
	return Celsius(p.at(float64(r))), nil
}

func (p *polynomial) Resistance(t Celsius) Ohms {
	// Beyond the span, follow the tangent: the polynomial itself folds back.
	switch {
	case t < Coldest:
		return max(0, p.low+Ohms(float64(t-Coldest)/p.slope(float64(p.low))))
	case t > Hottest:
		return p.high + Ohms(float64(t-Hottest)/p.slope(float64(p.high)))
	}
	return p.solve(t)
}

func (p *polynomial) at(r float64) float64 {
	return p.a[0] + r*(p.a[1]+r*(p.a[2]+r*(p.a[3]+r*p.a[4])))
}

func (p *polynomial) slope(r float64) float64 {
	return p.a[1] + r*(2*p.a[2]+r*(3*p.a[3]+r*4*p.a[4]))
}

// solve uses Newton's method, from the TMP61's nominal 10 kOhm and 0.64 % a degree.
func (p *polynomial) solve(t Celsius) Ohms {
	r := 10_000 + 64*float64(t-25)
	for range 20 {
		step := (p.at(r) - float64(t)) / p.slope(r)
		r -= step
		// The error left is about the square of the last step, over 20 kOhm.
		if math.Abs(step) < 0.1 {
			break
		}
	}
	return Ohms(r)
}
