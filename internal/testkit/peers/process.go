package peers

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/testkit/client"
)

// nextPort counts through ports below the kernel's own range, where no
// outgoing connection can take one while its server restarts.
var nextPort atomic.Int32

func init() { nextPort.Store(12000 + 100*rand.Int32N(150)) }

// FreeAddress returns a loopback address that nothing listens on.
func FreeAddress() string {
	for {
		address := fmt.Sprint("127.0.0.1:", nextPort.Add(1))
		if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil {
			return address
		}
	}
}

// Server is a program that can be started, stopped and started again.
type Server struct {
	Program   Program
	Args, Env []string
	// Address is where it serves HTTP, and Ready the path that answers 2xx once it does.
	Address, Ready string
	// Dir holds its data, in Data, and its log.
	Dir string

	cmd    *exec.Cmd
	exited chan struct{}
}

// URL returns the base of its routes.
func (s *Server) URL() string { return "http://" + s.Address }

// Data returns its data directory.
func (s *Server) Data() string { return filepath.Join(s.Dir, "data") }

// Log returns all that it has printed.
func (s *Server) Log() string {
	text, _ := os.ReadFile(filepath.Join(s.Dir, "log"))
	return string(text)
}

func (s *Server) failure(what string) error {
	log := s.Log()
	return fmt.Errorf("%s %s; its log ends:\n%s", filepath.Base(s.cmd.Path), what, log[max(len(log)-3000, 0):])
}

// Start returns once the server is ready, with the time that took.
func (s *Server) Start(ctx context.Context) (time.Duration, error) {
	path, err := s.Program()
	if err = errors.Join(err, os.MkdirAll(s.Dir, 0o777)); err != nil {
		return 0, err
	}
	log, err := os.OpenFile(filepath.Join(s.Dir, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return 0, err
	}
	defer log.Close()
	cmd, exited, start := exec.CommandContext(context.WithoutCancel(ctx), path, s.Args...), make(chan struct{}), time.Now()
	cmd.Stdout, cmd.Stderr, cmd.Dir, cmd.Env = log, log, s.Dir, append(os.Environ(), s.Env...)
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	s.cmd, s.exited = cmd, exited
	go func() { _ = cmd.Wait(); close(exited) }()
	for ; time.Since(start) < 3*time.Minute && ctx.Err() == nil; time.Sleep(5*time.Millisecond + time.Since(start)/200) {
		if _, err := client.Get(ctx, s.URL()+s.Ready); err == nil {
			return time.Since(start), nil
		}
		select {
		case <-exited:
			return 0, s.failure("exited")
		default:
		}
	}
	s.Kill()
	return 0, s.failure("did not get ready")
}

// Signal sends a signal to the process.
func (s *Server) Signal(signal syscall.Signal) { _ = s.cmd.Process.Signal(signal) }

// Kill is kill -9. It does nothing to a server that is not running.
func (s *Server) Kill() {
	if s.cmd != nil {
		s.Signal(syscall.SIGKILL)
		<-s.exited
	}
}

// Stop sends SIGTERM and waits for an exit with status 0.
func (s *Server) Stop() error {
	s.Signal(syscall.SIGTERM)
	select {
	case <-s.exited:
	case <-time.After(2 * time.Minute):
		s.Kill()
	}
	if !s.cmd.ProcessState.Success() {
		return s.failure("did not stop cleanly")
	}
	return nil
}

// Usage is what Linux says of a running process.
type Usage struct {
	CPU                    time.Duration
	Resident, PeakResident int64
	OpenFiles              int
}

// Usage reads /proc.
func (s *Server) Usage() (u Usage, _ error) {
	proc := fmt.Sprint("/proc/", s.cmd.Process.Pid)
	stat, statErr := os.ReadFile(proc + "/stat")
	status, statusErr := os.ReadFile(proc + "/status")
	files, filesErr := os.ReadDir(proc + "/fd")
	if err := errors.Join(statErr, statusErr, filesErr); err != nil {
		return u, err
	}
	number := func(text string) int64 { n, _ := strconv.ParseInt(text, 10, 64); return n }
	bytesAfter := func(name string) int64 {
		_, rest, _ := strings.Cut(string(status), name)
		return number(strings.Fields(rest + " 0")[0]) << 10
	}
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')'):]))
	return Usage{time.Duration(number(fields[12])+number(fields[13])) * 10 * time.Millisecond, bytesAfter("VmRSS:"), bytesAfter("VmHWM:"), len(files)}, nil
}
