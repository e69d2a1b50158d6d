package direct_test

import (
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"rel/internal/units"
)

// BenchmarkRestart reports the medians from SIGKILL to Changed, and of Start.
func BenchmarkRestart(b *testing.B) {
	driver := benchAt(b, b.TempDir(), memoryDir(b))
	task := driver.attach(sleeper("a"))
	driver.start(task)
	var notices, starts []time.Duration
	for b.Loop() {
		time.Sleep(25 * time.Millisecond) // The task gets to sleep, and the agent too.
		killed := time.Now()
		driver.crash(task)
		noticed := time.Now()
		driver.start(task)
		notices, starts = append(notices, noticed.Sub(killed)), append(starts, time.Since(noticed))
	}
	for unit, times := range map[string][]time.Duration{"µs/notice": notices, "µs/start": starts} {
		slices.Sort(times)
		b.ReportMetric(float64(times[len(times)/2].Microseconds()), unit)
	}
	b.ReportMetric(0, "ns/op")
}

func BenchmarkRestartThousand(b *testing.B) {
	driver := benchAt(b, b.TempDir(), memoryDir(b))
	tasks := make([]units.Task, 1000)
	for i := range tasks {
		tasks[i] = driver.attach(sleeper(fmt.Sprint("t", i)))
		driver.start(tasks[i])
	}
	for b.Loop() {
		var restarts sync.WaitGroup
		for _, task := range tasks {
			must(b, syscall.Kill(task.Status().Current.PID, syscall.SIGKILL))
			restarts.Go(func() {
				for task.Status().Current.ID != "" {
					<-task.Changed()
				}
				if _, err := task.Start(b.Context(), units.StartOptions{}); err != nil {
					b.Error(err)
				}
			})
		}
		restarts.Wait()
	}
}

func memoryDir(b *testing.B) string {
	b.Helper()
	b.Setenv("TMPDIR", "/dev/shm")
	return publicDir(b)
}
