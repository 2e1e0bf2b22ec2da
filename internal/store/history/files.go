package history

import (
	"context"
	"database/sql"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

// SQLite writes every byte twice, to its log and then to its file. For an SD card that alone is too much, so the
// samples that were held go to sample files, which are only appended to. The table payloads then holds a pointer:
//
//	a zero, where a payload has its row count; the file's number, the offset and the length as varints; a CRC-32C
//
// A file is synced before anything points to it, and deleted some time after the last pointer.

const (
	// filesFormat is the format that has sample files. A history keeps format 1 until it gets its first.
	filesFormat = 2
	filesSchema = `CREATE TABLE files (id INTEGER PRIMARY KEY, bytes INTEGER NOT NULL, blocks INTEGER NOT NULL) STRICT`
	// fileBytes is the size from which the next file is begun.
	fileBytes = 4 << 20
	// diskBlock is where each write begins, so that it rewrites nothing that a power cut could then tear.
	diskBlock = 4096
	// maxPayload is far above a minute of the largest rack.
	maxPayload = 1 << 28
	// sweepPeriod outlasts a query that began before a file's last pointer was deleted.
	sweepPeriod = time.Minute
)

// location is where a payload lies in a sample file. Files count from 1.
type location struct{ file, offset, length int64 }

func (l location) pointer() []byte {
	out := []byte{0}
	for _, n := range []int64{l.file, l.offset, l.length} {
		out = binary.AppendVarint(out, n)
	}
	return binary.LittleEndian.AppendUint32(out, crc32.Checksum(out, castagnoli))
}

func parsePointer(data []byte) (l location, ok bool) {
	if len(data) == 0 || data[0] != 0 || !intact(data) {
		return l, false
	}
	r := columnReader{in: data[1:]}
	l = location{r.varint(), r.varint(), r.varint()}
	return l, !r.bad && l.file > 0 && l.offset >= 0 && l.length > 0 && l.length <= maxPayload
}

func (r *Reader) samplesFolder() string { return filepath.Join(filepath.Dir(r.path), "samples") }

func (r *Reader) samplesPath(file int64) string {
	return filepath.Join(r.samplesFolder(), fmt.Sprintf("%08d", file))
}

// readAt returns nil for a payload that is gone or cannot be read for good.
func (r *Reader) readAt(l location) ([]byte, error) {
	data := make([]byte, l.length)
	f, err := os.Open(r.samplesPath(l.file))
	if err == nil {
		defer f.Close()
		_, err = f.ReadAt(data, l.offset)
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) || errors.Is(err, syscall.EIO) {
		return nil, nil
	}
	return data, err
}

// sampleFiles is what the writer knows of them.
type sampleFiles struct {
	// used is set if the history has filesFormat.
	used bool
	// current is 0 until a file is chosen, and end is where its next write begins.
	current, end int64
	// unused holds the files to which nothing pointed at sweptAt.
	unused  map[int64]bool
	sweptAt time.Time
}

// storeInFile appends blocks to a sample file, and enters them as fragments.
func (w *writer) storeInFile(blocks []heldBlock) error {
	f := &w.files
	if f.current == 0 || f.end >= fileBytes {
		if err := w.chooseFile(); err != nil {
			return err
		}
	}
	var data []byte
	for i := range blocks {
		blocks[i].at = location{f.current, f.end + int64(len(data)), int64(len(blocks[i].data))}
		data = append(data, blocks[i].data...)
	}
	data = append(data, make([]byte, ceil(int64(len(data)), diskBlock)-int64(len(data)))...)
	if err := writeDurably(w.store.samplesPath(f.current), f.end, data); err != nil {
		return err
	}
	end := f.end + int64(len(data))
	err := w.transact(func(tx *sql.Tx) error {
		if !f.used {
			if _, err := tx.Exec(fmt.Sprintf("%s; PRAGMA user_version=%d", filesSchema, filesFormat)); err != nil {
				return err
			}
		}
		for i := range blocks {
			if err := blocks[i].insert(tx, fragment, blocks[i].at.pointer()); err != nil {
				return err
			}
		}
		_, err := tx.Exec("INSERT INTO files VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET bytes = ?2, blocks = blocks + ?3",
			f.current, end, len(blocks))
		return err
	})
	if err == nil {
		f.used, f.end = true, end
	}
	return err
}

func writeDurably(path string, offset int64, data []byte) error {
	folder := filepath.Dir(path)
	if err := os.MkdirAll(folder, 0o750); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(data, offset)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil || offset > 0 {
		return err
	}
	for _, name := range []string{folder, filepath.Dir(folder)} {
		if dir, err := os.Open(name); err == nil {
			_ = dir.Sync() // Windows cannot sync a folder
			dir.Close()
		}
	}
	return nil
}

// chooseFile takes a number above that of every file that is there or should be.
func (w *writer) chooseFile() error {
	wanted, err := w.filesInUse()
	if err != nil {
		return err
	}
	last := w.files.current
	for _, file := range w.filesOnDisk() {
		last = max(last, file)
	}
	for file := range wanted {
		last = max(last, file)
	}
	w.files.current, w.files.end = last+1, 0
	return nil
}

// filesInUse returns the size of each file to which something points.
func (w *writer) filesInUse() (map[int64]int64, error) {
	sizes := map[int64]int64{}
	if !w.files.used {
		return sizes, nil
	}
	rows, err := collect(context.Background(), w.db, func(r *[2]int64) []any { return []any{&r[0], &r[1]} }, "SELECT id, bytes FROM files")
	for _, r := range rows {
		sizes[r[0]] = r[1]
	}
	return sizes, err
}

func (w *writer) filesOnDisk() (files []int64) {
	entries, _ := os.ReadDir(w.store.samplesFolder()) // a folder that cannot be used shows when it is written to
	for _, e := range entries {
		if file, err := strconv.ParseInt(e.Name(), 10, 64); err == nil {
			files = append(files, file)
		}
	}
	return files
}

func (w *writer) bytesInFiles() (total int64, err error) {
	if w.files.used {
		err = w.db.QueryRow("SELECT coalesce(sum(bytes), 0) FROM files").Scan(&total)
	}
	return total, err
}

// release notes that one pointer to a file is gone.
func (l location) release(tx *sql.Tx) error {
	if l.file == 0 {
		return nil
	}
	if _, err := tx.Exec("UPDATE files SET blocks = blocks - 1 WHERE id = ?", l.file); err != nil {
		return err
	}
	_, err := tx.Exec("DELETE FROM files WHERE id = ? AND blocks <= 0", l.file)
	return err
}

// sweep deletes the files to which nothing has pointed since the sweep before.
func (w *writer) sweep() error {
	f := &w.files
	wanted, err := w.filesInUse()
	if err != nil {
		return err
	}
	unused := map[int64]bool{}
	for _, file := range w.filesOnDisk() {
		if _, inUse := wanted[file]; inUse || file == f.current {
			continue
		}
		if !f.unused[file] || os.Remove(w.store.samplesPath(file)) != nil {
			unused[file] = true
		}
	}
	f.unused, f.sweptAt = unused, time.Now()
	return nil
}
