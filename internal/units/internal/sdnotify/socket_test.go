package sdnotify

import (
	"net"
	"os"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestDrain(t *testing.T) {
	for name, dir := range map[string]string{"path": t.TempDir(), "abstract": strings.Repeat("/long", 30)} {
		t.Run(name, func(t *testing.T) {
			socket, err := Listen(NewAddress(dir))
			if err != nil {
				t.Fatal(err)
			}
			defer socket.Close()
			conn, err := net.Dial("unixgram", socket.Address)
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			for _, text := range []string{"READY=1\n" + strings.Repeat("x", maxMessage), "", "STATUS=a=b\nWATCHDOG=1\nMAINPID=77\n"} {
				if _, err := conn.Write([]byte(text)); err != nil {
					t.Fatal(err)
				}
			}
			var got []Message
			socket.Drain(10, func(m Message) {
				m.Sender.Cgroup = 0
				got = append(got, m)
			})
			self := Sender{PID: os.Getpid()}
			want := Message{Sender: self, Heartbeat: true, Status: "a=b", HasStatus: true, MainPID: 77}
			if len(got) != 2 || got[0] != (Message{Sender: self}) || got[1] != want {
				t.Errorf("got %+v", got)
			}
			if listed, _ := os.ReadFile("/proc/net/unix"); name == "path" && strings.Contains(string(listed), socket.Address) {
				t.Error("anybody can read the socket's name")
			}
		})
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"READY=1", "XREADY=1", "MAINPID=-1", "MAINPID=1", "STATUS=x" + strings.Repeat("é", maxStatus), "STATUS=\xff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		m := parse(text)
		if len(m.Status) > maxStatus || !utf8.ValidString(m.Status) || m.MainPID < 0 || m.MainPID == 1 ||
			m.Ready != strings.Contains("\n"+text+"\n", "\nREADY=1\n") {
			t.Errorf("%q gave %+v", text, m)
		}
	})
}
