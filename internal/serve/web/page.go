package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"time"
)

//go:embed static
var static embed.FS

// contentTypes does not ask the system, where Windows may call a script plain text.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".svg":  "image/svg+xml",
	".txt":  "text/plain; charset=utf-8",
}

// pageHandler serves the dashboard's files. They hold no data, so they need no token.
func pageHandler() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name := path.Join("static", path.Clean("/"+r.URL.Path))
		if name == "static" {
			name = "static/index.html"
		}
		content, err := static.ReadFile(name)
		reading := r.Method == http.MethodGet || r.Method == http.MethodHead
		if err != nil || !reading {
			problem(w, http.StatusNotFound, "there is no such page; the dashboard is at / and the API is described at "+openAPIPath+".json")
			return
		}
		w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", fmt.Sprintf(`W/"%.8x"`, sha256.Sum256(content)))
		http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
	})
}
