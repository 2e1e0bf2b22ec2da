package xlsx

import (
	"archive/zip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
)

const unlimited = math.MaxInt64

// rationed bounds how much of an archive's directory is read, since all of it is kept.
type rationed struct {
	io.ReaderAt
	left int64
}

func (r *rationed) ReadAt(p []byte, at int64) (int, error) {
	r.left -= int64(len(p))
	if r.left < 0 {
		return 0, beyond("its list of parts is larger than the limit of %d MiB", largestListing>>20)
	}
	return r.ReaderAt.ReadAt(p, at)
}

// part yields the tokens of one of the archive's XML files. It keeps no stack, so nesting costs nothing.
type part struct {
	name     string
	unpacked io.Reader
	decoder  *xml.Decoder
	// left is how much more the decoder may take before the next item starts. It holds a whole token in memory.
	left int
}

func openPart(f *zip.File) (*part, error) {
	unpacked, err := f.Open() // it holds only memory, and need not be closed
	if err != nil {
		return nil, fmt.Errorf("%.100s: %w", f.Name, err)
	}
	p := &part{name: fmt.Sprintf("%.100s", f.Name), unpacked: unpacked, left: largestItem}
	p.decoder = xml.NewDecoder(p)
	declared := false
	p.decoder.CharsetReader = func(name string, r io.Reader) (io.Reader, error) {
		encoding, err := htmlindex.Get(name)
		if err != nil || declared {
			return nil, errors.New("it is not known, or not the first")
		}
		declared = true
		return encoding.NewDecoder().Reader(r), nil
	}
	return p, nil
}

func (p *part) Read(b []byte) (int, error) {
	if p.left < 0 {
		return 0, beyond("one row or item in %s is larger than the limit of %d MiB", p.name, largestItem>>20)
	}
	n, err := p.unpacked.Read(b)
	p.left -= n
	return n, err
}

func (p *part) startItem() { p.left = largestItem }

// next returns a token whose text is valid until the next call.
func (p *part) next() (xml.Token, error) {
	token, err := p.decoder.RawToken()
	if err == nil || errors.Is(err, io.EOF) || errors.As(err, new(LimitError)) {
		return token, err
	}
	return nil, fmt.Errorf("%s: %.200s", p.name, err.Error()) // it may quote a name of any length
}

// inside is next for where the part must not end.
func (p *part) inside() (xml.Token, error) {
	token, err := p.next()
	if errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%s is cut short", p.name)
	}
	return token, err
}

// text reads to the end of a cell or a shared text. It joins the value or the runs, and leaves out formulas and phonetic guides.
func (p *part) text(element string) (string, error) {
	var text strings.Builder
	var wanted, phonetic bool
	for {
		token, err := p.inside()
		switch t := token.(type) {
		case nil:
			return "", err
		case xml.StartElement:
			phonetic = phonetic || t.Name.Local == "rPh"
			wanted = t.Name.Local == "v" || t.Name.Local == "t" && !phonetic
			if t.Name.Local == "is" {
				text.Reset()
			}
		case xml.EndElement:
			if t.Name.Local == element {
				return unescape(text.String()), nil
			}
			wanted, phonetic = false, phonetic && t.Name.Local != "rPh"
		case xml.CharData:
			if !wanted {
				continue
			}
			if text.Len()+len(t) > longestCell {
				return "", beyond("a cell's text is longer than the limit of %d KiB", longestCell>>10)
			}
			text.Write(t)
		}
	}
}

var escaped = regexp.MustCompile(`_x[0-9A-Fa-f]{4}_`)

// unescape reads the form that Excel gives to control characters, such as _x000D_.
func unescape(text string) string {
	if !strings.Contains(text, "_x") {
		return text
	}
	return escaped.ReplaceAllStringFunc(text, func(s string) string {
		code, _ := strconv.ParseUint(s[2:6], 16, 16)
		return string(rune(code))
	})
}

// walkSettings visits the tokens of a small part, if the workbook has it, until visit returns an error or io.EOF.
func walkSettings(f *zip.File, visit func(xml.Token) error) error {
	if f == nil {
		return nil
	}
	if size := sizeOf(f); size > largestSettings {
		return beyond("%.100s unpacks to %.0f MiB, more than the limit of %d MiB", f.Name, size/(1<<20), largestSettings>>20)
	}
	p, err := openPart(f)
	for err == nil {
		var token xml.Token
		p.startItem()
		if token, err = p.next(); err == nil {
			err = visit(token)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

// sharedTexts are those that cells refer to by number. They are read only as far as they are asked for.
type sharedTexts struct {
	file *zip.File
	part *part
	list []string
	size int
	err  error
}

func (s *sharedTexts) get(number string) (string, error) {
	i, err := strconv.Atoi(strings.TrimSpace(number))
	if err != nil || i < 0 || s.file == nil {
		return "", fmt.Errorf("there is no shared text %.20q", number)
	}
	if s.part == nil && s.err == nil {
		s.part, s.err = openPart(s.file)
	}
	for i >= len(s.list) && s.err == nil {
		s.err = s.readOn()
	}
	if i >= len(s.list) {
		return "", s.err
	}
	return s.list[i], nil
}

func (s *sharedTexts) readOn() error {
	const overhead = 48 // of each text, with the copies that the list leaves behind as it grows
	token, err := s.part.inside()
	if e, _ := token.(xml.StartElement); e.Name.Local != "si" {
		return err
	}
	s.part.startItem()
	text, err := s.part.text("si")
	if err != nil {
		return err
	}
	s.list, s.size = append(s.list, text), s.size+len(text)+overhead
	if s.size > mostSharedText {
		return beyond("its texts take more memory than the limit of %d MiB", mostSharedText>>20)
	}
	return nil
}
