package main

import (
	"bytes"
	"crypto/md5"
	"embed"
	"fmt"
	"strings"
)

//go:embed debian
var debian embed.FS

var debianArch = map[string]string{"amd64": "amd64", "arm64": "arm64", "arm": "armhf", "riscv64": "riscv64"}

func debianFile(source, name string) file {
	data, err := debian.ReadFile("debian/" + source)
	if err != nil {
		panic(err)
	}
	return file{name, data, bytes.HasPrefix(data, []byte("#!"))}
}

// deb returns a Debian package, in the format of deb(5).
func (r *release) deb(arch string, program []byte, documents []file, completions map[string][]byte) (file, error) {
	files := append([]file{
		{name: "etc/rackbms/"},
		{"usr/bin/rackbms", program, true},
		debianFile("rackbms.service", "usr/lib/systemd/system/rackbms.service"),
		{name: "usr/share/bash-completion/completions/rackbms", data: completions["bash"]},
		{name: "usr/share/fish/vendor_completions.d/rackbms.fish", data: completions["fish"]},
		{name: "usr/share/zsh/vendor-completions/_rackbms", data: completions["zsh"]},
	}, within("usr/share/doc/rackbms", documents)...)
	var sums bytes.Buffer
	kibibytes := 0
	for _, f := range files {
		if !strings.HasSuffix(f.name, "/") {
			fmt.Fprintf(&sums, "%x  %s\n", md5.Sum(f.data), f.name)
			kibibytes += (len(f.data) + 1023) / 1024
		}
	}
	// To dpkg, "~" is what makes a version earlier than its release.
	version := strings.Replace(r.Version, "-", "~", 1)
	control := debianFile("control", "control")
	control.data = fmt.Appendf(nil, string(control.data), version, arch, r.Maintainer, kibibytes)

	out := []byte("!<arch>\n")
	member := func(name string, data []byte) {
		out = fmt.Appendf(out, "%-16s%-12d%-6d%-6d%-8s%-10d`\n%s", name, r.time.Unix(), 0, 0, "100644", len(data), data)
		if len(out)%2 == 1 {
			out = append(out, '\n')
		}
	}
	member("debian-binary", []byte("2.0\n"))
	for _, part := range []struct {
		name  string
		files []file
	}{
		{"control.tar.gz", []file{
			control, {name: "md5sums", data: sums.Bytes()},
			debianFile("postinst", "postinst"), debianFile("prerm", "prerm"), debianFile("postrm", "postrm"),
		}},
		{"data.tar.gz", files},
	} {
		data, err := tarball(within(".", part.files), r.time)
		if err != nil {
			return file{}, err
		}
		member(part.name, data)
	}
	return file{name: fmt.Sprintf("rackbms_%s_%s.deb", version, arch), data: out}, nil
}
