package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/kingpin/v2"
)

// parse returns the name of the command. Beyond the parser's --flag and --no-flag,
// it takes --flag=true and --flag=false, which templates of deployments write.
func (c *cli) parse(args []string) (string, error) {
	args = protectStdin(args)
	for i, arg := range args {
		if arg == "--" {
			break
		}
		flag, text, hasValue := strings.Cut(arg, "=")
		name, isFlag := strings.CutPrefix(flag, "--")
		name, negated := strings.CutPrefix(name, "no-")
		if !isFlag || !hasValue || !c.isSwitch(name) {
			continue
		}
		on, err := strconv.ParseBool(text)
		if err != nil {
			return "", fmt.Errorf("%s takes true or false, or no value", flag)
		}
		args[i] = "--" + name
		if on == negated {
			args[i] = "--no-" + name
		}
	}
	return c.app.Parse(args)
}

func (c *cli) isSwitch(name string) bool {
	flags := c.app.Model().Flags
	for _, cmd := range c.app.Model().Commands {
		flags = append(flags, cmd.Flags...)
	}
	return slices.ContainsFunc(flags, func(f *kingpin.FlagModel) bool { return f.Name == name && f.IsBoolFlag() })
}
