package server

import (
	"errors"
	"fmt"
	"net"
	"syscall"
)

// Listen opens a TCP port, or says in plain words why it cannot.
func Listen(address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	var op *net.OpError
	switch {
	case err == nil:
		return listener, nil
	case errors.Is(err, syscall.EADDRINUSE):
		err = errors.New("the port is already in use, perhaps by another paxosd")
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		err = errors.New("that is not an address of this machine")
	case errors.As(err, &op):
		err = op.Err
	}
	return nil, fmt.Errorf("cannot listen on %s: %w", address, err)
}

// IsLoopback reports whether only this machine can reach address.
func IsLoopback(address net.Addr) bool {
	tcp, ok := address.(*net.TCPAddr)
	return ok && tcp.IP.IsLoopback()
}
