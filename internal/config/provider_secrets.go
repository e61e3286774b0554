package config

import (
	"encoding/json"
	"net/url"
	"reflect"
	"strings"

	"github.com/thanos-io/objstore/providers/azure"
	"github.com/thanos-io/objstore/providers/gcs"
	"github.com/thanos-io/objstore/providers/s3"
	"go.yaml.in/yaml/v3"

	"github.com/dexor-adapter/dexor-adapter/internal/base/redact"
)

func secretsOfS3(settings *s3.Config) redact.Secrets {
	return redact.New(settings.SecretKey, settings.SessionToken, passwordIn(settings.Endpoint), passwordIn(settings.STSEndpoint))
}

// passwordIn does not parse the address, as errors quote one that cannot be parsed.
func passwordIn(address string) string {
	if _, rest, hasScheme := strings.Cut(address, "://"); hasScheme {
		address = rest
	}
	user := address[:max(strings.LastIndex(address, "@"), 0)]
	_, password, _ := strings.Cut(user, ":")
	return password
}

func secretsOfGCS(settings *gcs.Config) redact.Secrets {
	var account struct {
		PrivateKey   string `json:"private_key"`
		ClientSecret string `json:"client_secret"`
		RefreshToken string `json:"refresh_token"`
	}
	_ = json.Unmarshal([]byte(settings.ServiceAccount), &account) // the provider reports it
	return redact.New(settings.ServiceAccount, account.PrivateKey, account.ClientSecret, account.RefreshToken)
}

func secretsOfAzure(settings *azure.Config) redact.Secrets {
	values := []string{settings.ClientSecret, settings.StorageAccountKey, settings.StorageConnectionString}
	// A signature may also stand in the query of an endpoint.
	isSeparator := func(r rune) bool { return r == ';' || r == '&' || r == '?' }
	for _, part := range strings.FieldsFunc(settings.StorageConnectionString+";"+settings.Endpoint, isSeparator) {
		name, value, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(part), "SharedAccessSignature="), "=")
		if strings.EqualFold(name, "AccountKey") || strings.EqualFold(name, "sig") {
			unescaped, _ := url.PathUnescape(value)
			values = append(values, value, unescaped)
		}
	}
	return redact.New(values...)
}

// shownKey returns the key of a pair as messages may show it. Where secrets are
// kept, a missing space or quote turns one into a key without a value.
func shownKey(parent string, pair []*yaml.Node, known map[string]reflect.Value) string {
	key := pair[0].Value
	section, _, _ := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(parent, "backup."), "bucket."), ".")
	if _, isKnown := known[key]; isKnown || pair[1].ShortTag() != "!!null" || section != "auth" && section != "config" {
		return key
	}
	if name, _, joined := strings.Cut(key, ":"); joined && known[name].IsValid() {
		return name + ":" + redact.Mask
	}
	return redact.Mask
}
