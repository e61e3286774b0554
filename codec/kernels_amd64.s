//go:build !purego

#include "textflag.h"

#define BROADCAST(constant, x, y) \
	MOVQ         constant, AX; \
	VMOVQ        AX, x;        \
	VPBROADCASTQ x, y

// LANE is ansEntry.step. SI is the table, DX the bins' starts, BX the input, CX
// the position in it and DI the output. R14 is 3.
#define LANE(state, offset) \
	SHRXQ   R14, CX, AX;               \
	BZHIQ   R14, CX, R12;              \
	SHRXQ   R12, (BX)(AX*1), AX;       \
	MOVBLZX (SI)(state*8), R12;        \
	ADDQ    R12, CX;                   \
	BZHIQ   R12, AX, AX;               \
	MOVBLZX 1(SI)(state*8), R12;       \
	MOVBLZX 4(SI)(state*8), R13;       \
	MOVWLZX 2(SI)(state*8), state;     \
	SHRXQ   R12, AX, R15;              \
	BZHIQ   R12, AX, AX;               \
	ADDQ    AX, state;                 \
	ADDQ    (DX)(R13*8), R15;          \
	MOVQ    R15, offset(DI)

// func readRoundsBMI2(dst []int64, t *ansTable, starts *[maxBins]int64, states *[maxLanes]uint64, padded *byte, pos, end uint) (n int, newPos uint)
TEXT ·readRoundsBMI2(SB), NOSPLIT, $8-88
	MOVQ dst_base+0(FP), DI
	MOVQ dst_len+8(FP), AX
	LEAQ (DI)(AX*8), AX
	MOVQ AX, stop-8(SP)
	MOVQ t+24(FP), SI
	MOVQ starts+32(FP), DX
	MOVQ states+40(FP), AX
	MOVQ 0(AX), R8
	MOVQ 8(AX), R9
	MOVQ 16(AX), R10
	MOVQ 24(AX), R11
	MOVQ padded+48(FP), BX
	MOVQ pos+56(FP), CX
	MOVQ $3, R14

round:
	CMPQ DI, stop-8(SP)
	JAE  done
	CMPQ CX, end+64(FP)
	JA   done
	LANE(R8, 0)
	LANE(R9, 8)
	LANE(R10, 16)
	LANE(R11, 24)
	ADDQ $32, DI
	JMP  round

done:
	MOVQ states+40(FP), AX
	MOVQ R8, 0(AX)
	MOVQ R9, 8(AX)
	MOVQ R10, 16(AX)
	MOVQ R11, 24(AX)
	SUBQ dst_base+0(FP), DI
	SHRQ $3, DI
	MOVQ DI, n+72(FP)
	MOVQ CX, newPos+80(FP)
	RET

// func addRatiosAVX2(residuals []int64, guide []float64, ratio float64) int
//
// Adding 1.5 × 2^52 rounds to even, and leaves the integer in the low bits.
TEXT ·addRatiosAVX2(SB), NOSPLIT, $0-64
	MOVQ         residuals_base+0(FP), DI
	MOVQ         residuals_len+8(FP), DX
	MOVQ         guide_base+24(FP), SI
	VBROADCASTSD ratio+48(FP), Y4
	BROADCAST($0x4338000000000000, X5, Y5) // 1.5 × 2^52
	BROADCAST($0x4320000000000000, X6, Y6) // 2^51
	BROADCAST($0x7fffffffffffffff, X7, Y7)
	XORQ         CX, CX
	JMP          check

four:
	VMOVUPD 8(SI)(CX*8), Y0
	VSUBPD  (SI)(CX*8), Y0, Y0
	VMULPD  Y4, Y0, Y0
	VANDPD  Y7, Y0, Y1
	VCMPPD  $5, Y6, Y1, Y1 // not less, or NaN
	VTESTPD Y1, Y1
	JNE     done
	VADDPD  Y5, Y0, Y0
	VPSUBQ  Y5, Y0, Y0
	VPADDQ  (DI)(CX*8), Y0, Y0
	VMOVDQU Y0, (DI)(CX*8)
	ADDQ    $4, CX

check:
	CMPQ CX, DX
	JB   four

done:
	MOVQ CX, ret+56(FP)
	VZEROUPPER
	RET

// func sumUpAVX2(deltas []int64, total, factor int64)
TEXT ·sumUpAVX2(SB), NOSPLIT, $0-40
	MOVQ         deltas_base+0(FP), DI
	MOVQ         deltas_len+8(FP), DX
	VPBROADCASTQ total+24(FP), Y4
	VPBROADCASTQ factor+32(FP), Y5
	MOVQ         factor+32(FP), BX
	VPXOR        Y6, Y6, Y6
	XORQ         CX, CX

four:
	VMOVDQU (DI)(CX*8), Y0
	CMPQ    BX, $1
	JEQ     sum

	// Multiply by halves.
	VPSRLQ   $32, Y0, Y1
	VPMULUDQ Y5, Y0, Y0
	VPMULUDQ Y5, Y1, Y1
	VPSLLQ   $32, Y1, Y1
	VPADDQ   Y1, Y0, Y0

sum:
	VPSLLDQ  $8, Y0, Y1
	VPADDQ   Y1, Y0, Y0        // a, a+b, c, c+d
	VPERMQ   $0x55, Y0, Y1
	VPBLENDD $0x0f, Y6, Y1, Y1
	VPADDQ   Y1, Y0, Y0        // a, a+b, a+b+c, a+b+c+d
	VPERMQ   $0xff, Y0, Y1
	VPADDQ   Y4, Y0, Y0
	VPADDQ   Y1, Y4, Y4
	VMOVDQU  Y0, (DI)(CX*8)
	ADDQ     $4, CX
	CMPQ     CX, DX
	JB       four
	VZEROUPPER
	RET

// func divideAVX2(dst []float64, ints []int64, scale float64)
//
// Each half of an integer becomes an exact float, so their sum is rounded once.
TEXT ·divideAVX2(SB), NOSPLIT, $0-56
	MOVQ         dst_base+0(FP), DI
	MOVQ         ints_base+24(FP), SI
	MOVQ         ints_len+32(FP), DX
	VBROADCASTSD scale+48(FP), Y4
	BROADCAST($0x4330000000000000, X5, Y5) // 2^52
	BROADCAST($0x4530000080000000, X6, Y6) // 2^84 + 2^63
	BROADCAST($0x4530000080100000, X7, Y7) // 2^84 + 2^63 + 2^52
	MOVQ         $0x3ff0000000000000, BX
	SUBQ         scale+48(FP), BX          // zero for a scale of 1
	XORQ         CX, CX
	JMP          check

four:
	VMOVDQU  (SI)(CX*8), Y0
	VPBLENDD $0xaa, Y5, Y0, Y1
	VPSRLQ   $32, Y0, Y0
	VPXOR    Y6, Y0, Y0
	VSUBPD   Y7, Y0, Y0
	VADDPD   Y1, Y0, Y0
	TESTQ    BX, BX
	JEQ      store
	VDIVPD   Y4, Y0, Y0

store:
	VMOVUPD Y0, (DI)(CX*8)
	ADDQ    $4, CX

check:
	CMPQ CX, DX
	JB   four
	VZEROUPPER
	RET

// func spreadAVX2(dst, values []float64, rows []int64)
TEXT ·spreadAVX2(SB), NOSPLIT, $0-72
	MOVQ dst_base+0(FP), DI
	MOVQ values_base+24(FP), SI
	MOVQ values_len+32(FP), DX
	MOVQ rows_base+48(FP), BX
	XORQ CX, CX
	JMP  check

run:
	VBROADCASTSD (SI)(CX*8), Y0
	MOVQ         (BX)(CX*8), AX
	MOVQ         8(BX)(CX*8), R8

eight:
	VMOVUPD Y0, (DI)(AX*8)
	VMOVUPD Y0, 32(DI)(AX*8)
	ADDQ    $8, AX
	CMPQ    AX, R8
	JB      eight
	INCQ    CX

check:
	CMPQ CX, DX
	JB   run
	VZEROUPPER
	RET

// func listChangesAVX2(rows []int64, values []float64, setBits *[16][4]int64) int
TEXT ·listChangesAVX2(SB), NOSPLIT, $0-64
	MOVQ rows_base+0(FP), DI
	MOVQ rows_len+8(FP), DX
	MOVQ values_base+24(FP), SI
	MOVQ setBits+48(FP), R8
	BROADCAST($1, X4, Y4) // the first row of the four
	BROADCAST($4, X5, Y5)
	XORQ CX, CX
	XORQ BX, BX

four:
	VMOVDQU   (SI)(CX*8), Y0
	VPCMPEQQ  8(SI)(CX*8), Y0, Y0
	VMOVMSKPD Y0, AX
	XORL      $15, AX
	SHLL      $5, AX
	VPADDQ    (R8)(AX*1), Y4, Y0
	VMOVDQU   Y0, (DI)(BX*8)
	POPCNTL   AX, AX
	ADDQ      AX, BX
	VPADDQ    Y5, Y4, Y4
	ADDQ      $4, CX
	CMPQ      CX, DX
	JB        four
	MOVQ      BX, ret+56(FP)
	VZEROUPPER
	RET
