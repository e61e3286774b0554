package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/dexor-adapter/dexor-adapter/internal/base/memory"
	"github.com/dexor-adapter/dexor-adapter/internal/config"
	"github.com/dexor-adapter/dexor-adapter/internal/server"
)

func (c *cli) addServe() {
	cmd := c.app.Command("serve", "Run the server. This is the default command.").Default()
	file := cmd.Flag("config.file", "Configuration file. Flags win over it. SIGHUP or POST /-/reload reloads it.").PlaceHolder("FILE").String()
	path := cmd.Flag("storage.path", "Data directory.").PlaceHolder("data").String()
	retention := addRetentionFlags(cmd)
	listen := cmd.Flag("web.listen-address", "Address to listen on. It can be repeated.").PlaceHolder(config.DefaultListenAddress).Strings()
	health := cmd.Flag("web.health-address", "Further address that serves only /-/healthy and /-/ready, without TLS or credentials.").PlaceHolder("ADDRESS").String()
	webFile := cmd.Flag("web.config.file", "File with TLS and basic auth settings, as in Prometheus.").PlaceHolder("FILE").String()
	externalURL := cmd.Flag("web.external-url", "Address of the pages, for the links in alerts. Its path is the default of --web.route-prefix.").PlaceHolder("URL").String()
	prefix := cmd.Flag("web.route-prefix", "Path that all endpoints are under. / is for a proxy that takes the path of --web.external-url off.").PlaceHolder("PATH").String()
	var adminSet bool
	admin := cmd.Flag("web.enable-admin-api", "Allow reload, recompute, compact, snapshot, delete_series and clean_tombstones.").IsSetByUser(&adminSet).Bool()
	familiar := addPrometheusFlags(cmd)
	level := cmd.Flag("log.level", "One of debug, info, warn, error.").PlaceHolder("info").Enum(config.LogLevels...)
	format := cmd.Flag("log.format", "One of logfmt, json.").PlaceHolder("logfmt").Enum(config.LogFormats...)

	c.commands[cmd.FullCommand()] = func(ctx context.Context) error {
		reload := make(chan os.Signal, 1)
		signal.Notify(reload, syscall.SIGHUP)
		defer signal.Stop(reload)
		limit := memory.FollowContainer()
		go memory.Pace(ctx)
		return server.Run(ctx, server.Options{ConfigFile: *file, Reload: reload, Log: c.stderr, Load: func() (*config.Config, error) {
			return config.Load(*file, func(cfg *config.Config) {
				for setting, flag := range map[*string]string{
					&cfg.Storage.Path: *path, &cfg.Web.RoutePrefix: *prefix, &cfg.Web.HealthAddress: *health,
					&cfg.Web.ConfigFile: *webFile, &cfg.Web.ExternalURL: *externalURL, &cfg.Log.Level: *level, &cfg.Log.Format: *format,
				} {
					*setting = cmp.Or(flag, *setting)
				}
				cfg.Web.ListenAddress = cmp.Or(config.ListOf(*listen...), cfg.Web.ListenAddress)
				if adminSet {
					cfg.Web.EnableAdminAPI = *admin
				}
				retention.apply(cfg)
				familiar.apply(cfg)
				cfg.FitMemory(limit)
			})
		}})
	}
}

func (c *cli) addCheckConfig() {
	cmd := c.app.Command("check-config", "Check a configuration file and the files that it names.")
	file := cmd.Arg("file", "Configuration file.").Required().String()
	c.commands[cmd.FullCommand()] = func(context.Context) error {
		cfg, err := config.Load(*file, nil)
		if err != nil {
			return err
		}
		for _, warning := range cfg.Warnings() {
			fmt.Fprintln(c.stderr, "Warning:", warning)
		}
		fmt.Fprintf(c.stdout, "%s is valid.\n", *file)
		if len(cfg.RuleFiles) > 0 {
			rules := 0
			for _, group := range cfg.RuleGroups() {
				rules += len(group.Rules)
			}
			fmt.Fprintf(c.stdout, "Its rule files have %d rules in %d groups.\n", rules, len(cfg.RuleGroups()))
		}
		return nil
	}
}

func (c *cli) addHealthcheck() {
	cmd := c.app.Command("healthcheck", "Exit with 0 if the server on this machine is ready. For images without a shell.")
	listen, health := new(config.Web).Addresses()
	address := cmd.Flag("web.health-address", "Address of its plain health routes.").Default(cmp.Or(health, listen[0])).String()
	c.commands[cmd.FullCommand()] = func(ctx context.Context) error {
		host, port, err := net.SplitHostPort(*address)
		if err != nil {
			return fmt.Errorf("--web.health-address: %w", err)
		}
		if host == "" || net.ParseIP(host).IsUnspecified() {
			host = "127.0.0.1"
		}
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+net.JoinHostPort(host, port)+"/-/ready", nil)
		if err != nil {
			return err
		}
		// A transport of its own, to go past any proxy in the environment.
		response, err := (&http.Client{Transport: &http.Transport{}, Timeout: 4 * time.Second}).Do(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		_, err = io.Copy(c.stdout, io.LimitReader(response.Body, 1000))
		if response.StatusCode != http.StatusOK {
			return fmt.Errorf("the server answered %s", response.Status)
		}
		return err
	}
}
