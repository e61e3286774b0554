#include "textflag.h"

// ADD adds term to sum, and what that loses to lost. It overwrites term, X6 and X7.
#define ADD(term, sum, lost) \
	MOVAPD sum, X6   \
	ADDPD  term, sum \
	MOVAPD sum, X7   \
	SUBPD  X6, X7    \
	SUBPD  X7, term  \
	SUBPD  sum, X7   \
	ADDPD  X7, X6    \
	ADDPD  term, X6  \
	ADDPD  X6, lost

// func addInPairs(s *regressionSums, window []promql.FPoint, origin int64)
TEXT ·addInPairs(SB), NOSPLIT, $0-40
	MOVQ   s+0(FP), DI
	MOVQ   window_base+8(FP), SI
	MOVQ   window_len+16(FP), CX
	MOVQ   origin+32(FP), DX
	MOVUPD 0(DI), X0
	MOVUPD 16(DI), X1
	MOVUPD 32(DI), X2
	MOVUPD 48(DI), X3
	MOVSD  $1000.0, X8
	JMP    more

point:
	MOVQ     0(SI), AX
	SUBQ     DX, AX
	XORPS    X4, X4
	CVTSQ2SD AX, X4
	DIVSD    X8, X4
	MOVAPD   X4, X5
	UNPCKLPD X5, X5    // x, x
	MOVHPD   8(SI), X4 // x, y
	MULPD    X4, X5    // x², xy
	ADD(X4, X0, X2)
	ADD(X5, X1, X3)
	ADDQ     $16, SI

more:
	SUBQ   $1, CX
	JGE    point
	MOVUPD X0, 0(DI)
	MOVUPD X1, 16(DI)
	MOVUPD X2, 32(DI)
	MOVUPD X3, 48(DI)
	RET
