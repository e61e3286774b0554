version: "2"
run:
  build-tags: [e2e]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
  settings:
    errcheck:
      exclude-functions:
        # Printing to a terminal or a client has no one to report to.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    govet:
      # Prometheus's iterators have a Seek that is not io.Seeker's.
      disable: [stdmethods]
  exclusions:
    rules:
      # Deferred closes are of what was only read. Written files are closed with a check.
      - linters: [errcheck]
        source: 'defer [\w.]+\.Close\(\)$'
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/dexor-adapter/dexor-adapter]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
