package codec

const (
	exponentBias     = 1023
	maxExponentWidth = 12
	fractionMask     = 1<<52 - 1
)

// exceptionState is the paper's exception handler. It stores a value's sign
// and fraction as they are, and its exponent as a difference of adaptive
// width. The fields are offset so that the zero value is the initial state.
type exceptionState struct {
	exponent   int16  // of the last exception, less the bias
	extraWidth uint8  // EL - 1
	fits       uint16 // differences in a row that a narrower field would hold
}

func (s *exceptionState) limit() int { return 1<<s.extraWidth - 1 }

func exponentOf(pattern uint64) int { return int(pattern>>52&0x7ff) - exponentBias }

func (s *exceptionState) encode(w *bitWriter, pattern uint64, rho uint16) {
	limit := s.limit()
	if diff := exponentOf(pattern) - int(s.exponent); -limit <= diff && diff <= limit {
		w.write(uint64(diff+limit), s.extraWidth+1)
		w.write(pattern>>63<<52|pattern&fractionMask, 53)
	} else {
		w.write(uint64(2*limit+1), s.extraWidth+1)
		w.write(pattern, 64)
	}
	s.adapt(pattern, rho)
}

func (s *exceptionState) decode(r *bitReader, rho uint16) (pattern uint64, ok bool) {
	limit := s.limit()
	if field := int(r.read(s.extraWidth + 1)); field == 2*limit+1 {
		pattern = r.read64()
	} else {
		exponent := int(s.exponent) + field - limit + exponentBias
		if exponent < 0 || exponent > 0x7ff {
			return 0, false
		}
		rest := r.read(53)
		pattern = rest>>52<<63 | uint64(exponent)<<52 | rest&fractionMask
	}
	s.adapt(pattern, rho)
	return pattern, true
}

// adapt widens the field after an overflow and narrows it after rho fits.
func (s *exceptionState) adapt(pattern uint64, rho uint16) {
	exponent := exponentOf(pattern)
	diff := int(magnitude(int64(exponent - int(s.exponent))))
	s.exponent = int16(exponent)
	switch {
	case diff > s.limit():
		s.extraWidth, s.fits = min(s.extraWidth+1, maxExponentWidth-1), 0
	case s.extraWidth > 0 && diff <= s.limit()>>1:
		s.fits++
		if s.fits >= rho {
			s.extraWidth, s.fits = s.extraWidth-1, 0
		}
	default:
		s.fits = 0
	}
}
