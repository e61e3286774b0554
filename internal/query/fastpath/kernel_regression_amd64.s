#include "textflag.h"

// func addAVX2(s *regressionSums, window []promql.FPoint, origin int64)
TEXT ·addAVX2(SB), NOSPLIT, $0-40
	MOVQ    s+0(FP), DI
	MOVQ    window_base+8(FP), SI
	MOVQ    window_len+16(FP), CX
	MOVQ    origin+32(FP), DX
	MOVSD   $1000.0, X8
	VMOVUPD 0(DI), Y0  // sums
	VMOVUPD 32(DI), Y1 // lost
	JMP     more

point:
	MOVQ        0(SI), AX
	SUBQ        DX, AX
	VCVTSI2SDQ  AX, X8, X2
	VDIVSD      X8, X2, X2
	VMOVDDUP    X2, X3         // x, x
	VMOVHPD     8(SI), X2, X2  // x, y
	VMULPD      X2, X3, X3     // x², xy
	VINSERTF128 $1, X3, Y2, Y2 // the terms
	VADDPD      Y2, Y0, Y3     // the new sums
	VSUBPD      Y0, Y3, Y4     // what they took of the terms
	VSUBPD      Y4, Y3, Y5
	VSUBPD      Y5, Y0, Y5
	VSUBPD      Y4, Y2, Y2
	VADDPD      Y2, Y5, Y5
	VADDPD      Y5, Y1, Y1
	VMOVAPD     Y3, Y0
	ADDQ        $16, SI

more:
	SUBQ    $1, CX
	JGE     point
	VMOVUPD Y0, 0(DI)
	VMOVUPD Y1, 32(DI)
	VZEROUPPER
	RET
