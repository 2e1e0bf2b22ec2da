package xlsx

import (
	"archive/zip"
	"encoding/xml"
	"io"
	"regexp"
	"strconv"
	"strings"
)

// mostStyles is four times what Excel allows. Programs that give every cell a style of its own write more than that.
const mostStyles = 1 << 18

// readStyles returns, for each style of a cell, whether it shows a number as a date or a time.
func readStyles(f *zip.File) (dated []bool, err error) {
	own, within, count := map[int]bool{}, "", 0
	err = walkSettings(f, func(token xml.Token) error {
		if end, ok := token.(xml.EndElement); ok && end.Name.Local == "cellXfs" {
			return io.EOF
		}
		switch e, _ := token.(xml.StartElement); e.Name.Local {
		case "cellStyleXfs", "cellXfs":
			within, count = e.Name.Local, 0
		case "numFmt":
			id, _ := strconv.Atoi(attribute(e, "numFmtId"))
			own[id] = isDateFormat(attribute(e, "formatCode"))
			count++
		case "xf":
			id, _ := strconv.Atoi(attribute(e, "numFmtId"))
			if isDate, isOwn := own[id]; within == "cellXfs" {
				dated = append(dated, isDate || !isOwn && isBuiltInDate(id))
			}
			count++
		}
		if count > mostStyles {
			return beyond("it has more styles than the limit of %d", mostStyles)
		}
		return nil
	})
	return dated, err
}

// isBuiltInDate follows ECMA-376, part 1, 18.8.30, with its East Asian and Thai formats.
func isBuiltInDate(id int) bool {
	return id >= 14 && id <= 22 || id >= 27 && id <= 36 || id >= 45 && id <= 47 || id >= 50 && id <= 58 || id >= 71 && id <= 81
}

var (
	// elapsed is [h], [mm] or [s]. Other brackets hold a colour, a condition or a locale.
	elapsed = regexp.MustCompile(`\[([hms]+)\]`)
	literal = regexp.MustCompile(`"[^"]*"|\[[^\]]*\]|[\\_*].|am/pm|a/p`)
	// fraction is that of a second, the only place where a date has a digit's placeholder.
	fraction = regexp.MustCompile(`s[.,]0+`)
)

// isDateFormat tells yyyy-mm-dd and [h]:mm from General, Standard and 0.0 mV.
func isDateFormat(code string) bool {
	const longestFormat = 1024 // Excel allows 255 characters
	if len(code) > longestFormat {
		return false
	}
	code = literal.ReplaceAllString(elapsed.ReplaceAllString(strings.ToLower(code), "$1"), "")
	code, _, _ = strings.Cut(fraction.ReplaceAllString(code, "s"), ";")
	return strings.ContainsAny(code, "ymdhs") && !strings.ContainsAny(code, "0#?n")
}
