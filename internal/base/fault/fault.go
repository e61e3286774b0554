// Package fault keeps a panic within the one job or request that met it.
package fault

import (
	"fmt"
	"runtime/debug"
)

// Contain runs work, and returns a panic in it as an error with its stack.
// work must release what it holds by defer.
func Contain(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("internal error, please report it: %v\n%s", cause, debug.Stack())
		}
	}()
	return work()
}
