package conformance

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"net/rpc"
	"os"
	"sync"
	"time"

	"rel/internal/units"
)

const workerRole = "conformance-worker"

// worker is a task that does as the test tells it over a Unix socket, which
// isolation leaves alone. The test has one in its own process too, as the other
// end of the traffic.
type worker struct {
	mu          sync.Mutex
	received    map[string]bool
	established map[string]net.Conn
}

func newWorker() *worker {
	return &worker{received: map[string]bool{}, established: map[string]net.Conn{}}
}

func runWorker(socket string) error {
	_ = os.Remove(socket)
	listener, err := net.Listen("unix", socket)
	if err != nil {
		return err
	}
	server := rpc.NewServer()
	if err := server.RegisterName("worker", newWorker()); err != nil {
		return err
	}
	server.Accept(listener)
	return errors.New("the control socket failed")
}

// Nothing is the argument or result of a call that has none.
type Nothing struct{}

// Notification is an sd_notify message, for the sender's own socket by default.
type Notification struct {
	Text, Socket string
	// Flood repeats the message for ever.
	Flood bool
}

func (*worker) Notify(n Notification, _ *Nothing) error {
	if n.Socket == "" {
		n.Socket = os.Getenv("NOTIFY_SOCKET")
	}
	conn, err := net.Dial("unixgram", n.Socket)
	if err != nil {
		return err
	}
	if n.Flood {
		go func() {
			for i := 0; ; i++ {
				fmt.Fprint(conn, n.Text, i)
			}
		}()
		return nil
	}
	_, err = conn.Write([]byte(n.Text))
	return errors.Join(err, conn.Close())
}

func (*worker) Getenv(name string, value *string) error {
	*value = os.Getenv(name)
	return nil
}

// Addresses is where a worker listens.
type Addresses struct{ TCP, UDP string }

func (w *worker) Listen(ip string, addresses *Addresses) error {
	stream, err := net.Listen("tcp", net.JoinHostPort(ip, "0"))
	if err != nil {
		return err
	}
	packets, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(ip)})
	if err != nil {
		return err
	}
	go w.receive(packets)
	go func() {
		for conn, err := stream.Accept(); err == nil; conn, err = stream.Accept() {
			go w.receive(conn)
		}
	}()
	*addresses = Addresses{TCP: stream.Addr().String(), UDP: packets.LocalAddr().String()}
	return nil
}

func (w *worker) receive(conn net.Conn) {
	defer conn.Close()
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		w.mu.Lock()
		w.received[lines.Text()] = true
		w.mu.Unlock()
	}
}

// Message is a line to send. Reuse sends it over a connection that is kept.
type Message struct {
	Network, Address, Text string
	Reuse                  bool
}

// Send returns at once. Whether the message arrives is for the receiver to say.
func (w *worker) Send(m Message, _ *Nothing) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !m.Reuse {
		go func() {
			if conn, err := net.DialTimeout(m.Network, m.Address, time.Second); err == nil {
				fmt.Fprintln(conn, m.Text)
				_ = conn.Close()
			}
		}()
		return nil
	}
	if w.established[m.Address] == nil {
		conn, err := net.DialTimeout(m.Network, m.Address, patience)
		if err != nil {
			return err
		}
		w.established[m.Address] = conn
	}
	_, err := fmt.Fprintln(w.established[m.Address], m.Text)
	return err
}

func (w *worker) Received(text string, received *bool) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	*received = w.received[text]
	return nil
}

func (*worker) Interfaces(_ Nothing, names *[]string) error {
	interfaces, err := net.Interfaces()
	for _, i := range interfaces {
		if i.Flags&net.FlagUp != 0 {
			*names = append(*names, i.Name)
		}
	}
	return err
}

// remote is the test's handle on a worker.
type remote struct {
	f      *fixture
	client *rpc.Client
}

func (f *fixture) executable() string {
	f.Helper()
	path, err := os.Executable()
	f.must(err)
	return path
}

func (f *fixture) workerSpec(name string) units.Spec {
	spec := f.sleeper(name)
	spec.Command = []string{f.executable(), workerRole, f.path(name + ".sock")}
	return spec
}

func (f *fixture) connect(spec units.Spec) remote {
	f.Helper()
	r := remote{f: f}
	f.eventually("the worker listens", func() bool {
		r.client, _ = rpc.Dial("unix", spec.Command[2])
		return r.client != nil
	})
	f.Cleanup(func() { _ = r.client.Close() })
	return r
}

// localWorker runs a worker in the test's process.
func (f *fixture) localWorker() remote {
	f.Helper()
	server := rpc.NewServer()
	f.must(server.RegisterName("worker", newWorker()))
	near, far := net.Pipe()
	go server.ServeConn(far)
	f.Cleanup(func() { _ = near.Close() })
	return remote{f, rpc.NewClient(near)}
}

func ask[Result, Argument any](r remote, method string, argument Argument) Result {
	r.f.Helper()
	var result Result
	r.f.must(r.client.Call("worker."+method, argument, &result))
	return result
}

func (r remote) notify(text string) {
	r.f.Helper()
	ask[Nothing](r, "Notify", Notification{Text: text})
}
