package peers

import (
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// ExactCPU returns the time that the server's threads have run. Usage has it only in hundredths of a second.
func (s *Server) ExactCPU() (sum time.Duration, _ error) {
	files, _ := filepath.Glob(fmt.Sprint("/proc/", s.cmd.Process.Pid, "/task/*/schedstat")) // the pattern is valid
	if len(files) == 0 {
		return 0, fmt.Errorf("/proc has no schedstat of process %d", s.cmd.Process.Pid)
	}
	for _, file := range files {
		var ran int64
		text, err := os.ReadFile(file)
		if err == nil {
			_, err = fmt.Sscan(string(text), &ran)
		}
		if err != nil {
			return 0, err
		}
		sum += time.Duration(ran)
	}
	return sum, nil
}
