package control

import (
	"context"
	"io"
	"net/http"
)

// Cluster asks for the membership.
func (c *Client) Cluster(ctx context.Context) (Cluster, error) {
	return get[Cluster](ctx, c, RouteCluster, nil)
}

// InitCluster makes a lone host the first of a cluster.
func (c *Client) InitCluster(ctx context.Context, request Init) (ClusterChanged, error) {
	return post[ClusterChanged](ctx, c, RouteInit, request)
}

// Token asks a voter for a join token.
func (c *Client) Token(ctx context.Context, request TokenRequest) (Token, error) {
	return post[Token](ctx, c, RouteToken, request)
}

// Join makes a lone host a member of the token's cluster.
func (c *Client) Join(ctx context.Context, request Join) (ClusterChanged, error) {
	return post[ClusterChanged](ctx, c, RouteJoin, request)
}

// Leave makes a member a lone host.
func (c *Client) Leave(ctx context.Context, request Leave) (ClusterChanged, error) {
	return post[ClusterChanged](ctx, c, RouteLeave, request)
}

// Remove takes another host out of the cluster.
func (c *Client) Remove(ctx context.Context, request MemberName) (ClusterChanged, error) {
	return post[ClusterChanged](ctx, c, RouteRemove, request)
}

// Promote makes a member a candidate.
func (c *Client) Promote(ctx context.Context, request MemberName) (ClusterChanged, error) {
	return post[ClusterChanged](ctx, c, RoutePromote, request)
}

// ForceAlone makes a voter that has lost its majority a cluster of one.
func (c *Client) ForceAlone(ctx context.Context) (ClusterChanged, error) {
	return exchange[ClusterChanged](ctx, c, http.MethodPost, RouteForceAlone, nil, nil)
}

// Backup copies a backup to w. After an error, what was written is of no use.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	body, err := c.open(ctx, http.MethodPost, RouteBackup, nil, nil)
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(w, output{body, ctx})
	return err
}

// Restore replaces a lone host's policy, state and history with those of a backup.
func (c *Client) Restore(ctx context.Context, backup io.Reader) (ClusterChanged, error) {
	return exchange[ClusterChanged](ctx, c, http.MethodPost, RouteRestore, nil, backup)
}
