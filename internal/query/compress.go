package query

import (
	"net/http"
	"strings"
	"sync"

	"github.com/klauspost/compress/gzip"
)

// minCompressed is about what a connection sends without waiting for the
// client. A shorter answer arrives no sooner for being compressed.
const minCompressed = 14 << 10

var compressors = sync.Pool{New: func() any {
	w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // the level is valid
	return w
}}

// Compressed takes gzip over from Prometheus's API, whose new compressor for
// each answer costs more than most queries. It goes by the size of next's first write.
func Compressed(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		plain := *r
		plain.Header = r.Header.Clone()
		plain.Header.Del("Accept-Encoding")
		if !acceptsGzip(r.Header.Get("Accept-Encoding")) {
			next.ServeHTTP(w, &plain)
			return
		}
		answer := &compressedAnswer{ResponseWriter: w, status: http.StatusOK}
		next.ServeHTTP(answer, &plain)
		answer.finish()
	})
}

func acceptsGzip(header string) bool {
	for encoding := range strings.SplitSeq(header, ",") {
		if strings.TrimSpace(encoding) == "gzip" {
			return true
		}
	}
	return false
}

// compressedAnswer holds the status back until it sees how long the body is.
type compressedAnswer struct {
	http.ResponseWriter
	status     int
	started    bool
	compressor *gzip.Writer // or nil
}

func (a *compressedAnswer) WriteHeader(status int) { a.status = status }

func (a *compressedAnswer) start(size int) {
	if a.started {
		return
	}
	a.started = true
	if size >= minCompressed {
		a.Header().Set("Content-Encoding", "gzip")
		a.Header().Del("Content-Length")
		a.compressor = compressors.Get().(*gzip.Writer)
		a.compressor.Reset(a.ResponseWriter)
	}
	a.ResponseWriter.WriteHeader(a.status)
}

func (a *compressedAnswer) Write(b []byte) (int, error) {
	a.start(len(b))
	if a.compressor != nil {
		return a.compressor.Write(b)
	}
	return a.ResponseWriter.Write(b)
}

func (a *compressedAnswer) finish() {
	a.start(0)
	if a.compressor != nil {
		_ = a.compressor.Close() // the client may have gone
		a.compressor.Reset(nil)
		compressors.Put(a.compressor)
	}
}
