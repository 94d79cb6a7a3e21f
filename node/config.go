package node

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"paxosd/internal/engine/cluster"
	"paxosd/internal/engine/handler"
	"paxosd/internal/engine/peer"
	"paxosd/rsm"
)

// A Mode says who may start a ballot. Nodes of one cluster may differ in it.
type Mode int

const (
	// Leaderless nodes each propose their own commands, and take turns.
	Leaderless Mode = iota
	// Leader nodes elect one to propose, and forward their commands to it.
	Leader
)

// String gives "leaderless" or "leader".
func (m Mode) String() string {
	if m == Leader {
		return "leader"
	}
	return "leaderless"
}

// A Growth says what a command can do to the size of the state.
type Growth int

const (
	// NoGrowth is for commands that free room on disk. They are never refused for lack of room.
	NoGrowth = Growth(handler.NoGrowth)
	// SlightGrowth is for commands that store little, and should go on while the disks are nearly
	// full. They are refused only when a quorum has no more room than it needs to free space.
	SlightGrowth = Growth(handler.SlightGrowth)
	// AnyGrowth is refused while any member's disk is nearly full.
	AnyGrowth = Growth(handler.AnyGrowth)
)

// Config sets up a node. Name, Dir, Machine and an address are required.
type Config struct {
	// Name identifies this node in the cluster; see [CheckName].
	Name string
	// Dir holds the node's data. It is created if need be.
	Dir string
	// Machine must be the same function on every node.
	Machine rsm.Machine
	// Growth, if set, tells what each command can do to the size of the state. The node then refuses commands with
	// [ErrNoSpace] before the disks are full. Growth is called from several goroutines, and must accept any bytes.
	Growth func(command []byte) Growth

	// Address is the HOST:PORT at which peers reach this node. It defaults to
	// Peers[Name], and then to Listen.
	Address string
	// Listen is where the node serves its peers. If it is empty, the caller must
	// serve [Node.PeerHandler].
	Listen string

	// Peers gives the address of each founder by name, this node included. A new cluster forms when
	// the founders have all met. With neither Peers nor Join, the node founds a cluster of one.
	// Once the node is in a cluster, Peers and Join only help it to find members that have moved.
	Peers map[string]string
	// Join is the HOST:PORT of a member of a running cluster. The node catches up with that
	// cluster, and then becomes a member.
	Join string
	// NonVoter makes the node join with weight 0.
	NonVoter bool

	Mode Mode
	// CheckpointSlots is the number of slots after which the Paxos log is trimmed. The default is 4096.
	CheckpointSlots int

	// Secret is sent to peers, and required of them. It must be set if Listen is not a loopback address.
	Secret string
	// Secrets takes the place of Secret, if the secret changes while the node runs. The first
	// secret in its result is sent, and all are accepted. It is called for each new connection and
	// about once a second, from several goroutines.
	Secrets func() []string
	// TLS, if set, is used to dial peers and to serve Listen.
	TLS *tls.Config

	// Logger defaults to none. The node never waits for the logger, and drops lines if it is too slow.
	Logger *slog.Logger
	// Metrics, if set, has the node's metrics registered until the node is closed.
	Metrics prometheus.Registerer
	// Drop, if set, injects faults: when it returns true, a message to the named peer is lost. It
	// is called from several goroutines, and must not block.
	Drop func(to string) bool
}

var (
	validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)
	validHost = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._-]{0,252}$`)
)

// CheckName reports whether name can be a member's: 1 to 63 letters, digits, dots,
// underscores and hyphens, the first a letter or a digit.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return invalid("%.80q is not a node name: use 1 to 63 letters, digits, '.', '_' and '-', as in n1", name)
	}
	return nil
}

// CheckAddress reports whether address is a HOST:PORT that a peer could dial.
func CheckAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	number, badPort := strconv.ParseUint(port, 10, 16)
	ip, notIP := netip.ParseAddr(host)
	switch {
	case err == nil && (host == "" || ip.IsUnspecified()):
		return invalid("%.80q names no host that a peer could dial: give one, as in 10.0.0.1:%s", address, port)
	case err != nil || badPort != nil || number == 0 || notIP != nil && !validHost.MatchString(host):
		return invalid("%.80q is not HOST:PORT, as in 10.0.0.1:7701", address)
	}
	return nil
}

func invalid(format string, args ...any) error {
	return handler.Because(ErrInvalid, fmt.Sprintf(format, args...))
}

// complete checks c and fills in its defaults.
func (c *Config) complete() error {
	c.Address = cmp.Or(c.Address, c.Peers[c.Name], c.Listen)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	c.CheckpointSlots = cmp.Or(c.CheckpointSlots, handler.DefaultCheckpointSlots)
	if secret := c.Secret; c.Secrets == nil && secret != "" {
		c.Secrets = func() []string { return []string{secret} }
	}
	if err := cmp.Or(CheckName(c.Name), c.checkSettings(), c.checkPeers(), CheckAddress(c.Address)); err != nil {
		return err
	}
	c.Peers = maps.Clone(c.Peers)
	if len(c.Peers) == 0 && c.Join == "" {
		c.Peers = map[string]string{c.Name: c.Address}
	}
	if c.Listen != "" {
		if bound, err := net.ResolveTCPAddr("tcp", c.Listen); err == nil { // an error shows when the node listens
			peer.WarnIfUnreachable(c.Logger, c.Address, bound, "Config.Listen")
		}
	}
	return nil
}

func (c *Config) checkSettings() error {
	switch {
	case c.Dir == "":
		return invalid("a node needs a data directory")
	case c.Machine == nil:
		return invalid("a node needs a state machine")
	case c.Mode != Leaderless && c.Mode != Leader:
		return invalid("there is no mode %d", int(c.Mode))
	case c.CheckpointSlots < 0:
		return invalid("checkpoints cannot be %d slots apart", c.CheckpointSlots)
	case c.Listen != "" && c.Secrets == nil && !loopback(c.Listen):
		return invalid("anyone who reaches %s could change the log: set a Secret, or listen on loopback", c.Listen)
	}
	return nil
}

func (c *Config) checkPeers() error {
	switch _, founder := c.Peers[c.Name]; {
	case c.Join != "" && len(c.Peers) > 0:
		return invalid("a node either founds a cluster with its peers or joins one, not both")
	case c.Join != "":
		return CheckAddress(c.Join)
	case c.NonVoter:
		return invalid("only a node that joins can be a non-voter")
	case len(c.Peers) > 0 && !founder:
		return invalid("the peers must include this node, %s", c.Name)
	case len(c.Peers) > cluster.MaxMembers:
		return invalid("a cluster has at most %d members", cluster.MaxMembers)
	}
	owners := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(c.Peers)) {
		address := c.Peers[name]
		if err := cmp.Or(CheckName(name), CheckAddress(address)); err != nil {
			return err
		}
		if other, taken := owners[address]; taken {
			return invalid("the peers %s and %s have the same address, %s", other, name, address)
		}
		owners[address] = name
	}
	return nil
}

func loopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, _ := netip.ParseAddr(host)
	return host == "localhost" || ip.IsLoopback()
}
