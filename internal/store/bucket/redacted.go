package bucket

import (
	"context"
	"errors"
	"io"

	"github.com/thanos-io/objstore"

	"github.com/dexor-adapter/dexor-adapter/internal/base/redact"
)

// redacted is a client whose errors show no secret. Providers quote signed URLs, and whatever the server said.
type redacted struct {
	objstore.Bucket
	secrets redact.Secrets
}

// Redacted returns a client that hides secrets in all errors of another, those of its readers included.
func Redacted(client objstore.Bucket, secrets redact.Secrets) objstore.Bucket {
	return redacted{client, secrets}
}

func (r redacted) Close() error { return r.secrets.Error(r.Bucket.Close()) }

func (r redacted) Upload(ctx context.Context, name string, contents io.Reader, options ...objstore.ObjectUploadOption) error {
	return r.secrets.Error(r.Bucket.Upload(ctx, name, contents, options...))
}

func (r redacted) Delete(ctx context.Context, name string) error {
	return r.secrets.Error(r.Bucket.Delete(ctx, name))
}

func (r redacted) Iter(ctx context.Context, dir string, visit func(string) error, options ...objstore.IterOption) error {
	return r.secrets.Error(r.Bucket.Iter(ctx, dir, visit, options...))
}

func (r redacted) IterWithAttributes(ctx context.Context, dir string, visit func(objstore.IterObjectAttributes) error, options ...objstore.IterOption) error {
	return r.secrets.Error(r.Bucket.IterWithAttributes(ctx, dir, visit, options...))
}

func (r redacted) Exists(ctx context.Context, name string) (bool, error) {
	found, err := r.Bucket.Exists(ctx, name)
	return found, r.secrets.Error(err)
}

func (r redacted) Attributes(ctx context.Context, name string) (objstore.ObjectAttributes, error) {
	attributes, err := r.Bucket.Attributes(ctx, name)
	return attributes, r.secrets.Error(err)
}

func (r redacted) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	return r.body(r.Bucket.Get(ctx, name))
}

func (r redacted) GetRange(ctx context.Context, name string, offset, length int64) (io.ReadCloser, error) {
	return r.body(r.Bucket.GetRange(ctx, name, offset, length))
}

func (r redacted) body(body io.ReadCloser, err error) (io.ReadCloser, error) {
	if err != nil {
		return nil, r.secrets.Error(err)
	}
	return redactedBody{body, r.secrets}, nil
}

func (r redacted) IsObjNotFoundErr(err error) bool { return r.Bucket.IsObjNotFoundErr(original(err)) }

func (r redacted) IsAccessDeniedErr(err error) bool { return r.Bucket.IsAccessDeniedErr(original(err)) }

func (r redacted) IsConditionNotMetErr(err error) bool {
	return r.Bucket.IsConditionNotMetErr(original(err))
}

// original returns an error as the provider made it. S3's knows no other.
func original(err error) error {
	if hidden, ok := errors.AsType[*redact.Hidden](err); ok {
		return hidden.Unwrap()
	}
	return err
}

// redactedBody is needed as a reader may make further requests.
type redactedBody struct {
	body    io.ReadCloser
	secrets redact.Secrets
}

func (b redactedBody) Read(dst []byte) (int, error) {
	n, err := b.body.Read(dst)
	return n, b.secrets.Error(err)
}

func (b redactedBody) Close() error { return b.secrets.Error(b.body.Close()) }

// ObjectSize implements objstore.ObjectSizer, as the providers' readers do.
func (b redactedBody) ObjectSize() (int64, error) {
	size, err := objstore.TryToGetSize(b.body)
	return size, b.secrets.Error(err)
}
