# The .deb and the .rpm, for goreleaser/nfpm. "go run ./packaging" sets the variables and lays out the sources.
name: rackbms
version: ${VERSION}
version_schema: none
arch: ${ARCH}
maintainer: ${MAINTAINER}
license: Apache-2.0
section: electronics
priority: optional
description: |-
  battery rack controller, bench kit and emulator
  Monitors, protects and balances racks built on TI's 52-cell battery management
  units, and serves them by HTTP, SunSpec, MQTT and Prometheus. It is
  supervisory software and does not replace independent hardware protection.
recommends: [ca-certificates]

contents:
  - {dst: /etc/rackbms, type: dir}
  - {dst: /usr/bin/rackbms, src: rackbms}
  - {dst: /usr/lib/systemd/system/rackbms.service, src: rackbms.service}
  - {dst: /usr/share/doc/rackbms, src: documents, type: tree}
  - {dst: /usr/share/doc/rackbms/copyright, src: documents/LICENSE, packager: deb}
  - {dst: /usr/share/licenses/rackbms/LICENSE, src: documents/LICENSE, type: license, packager: rpm}
  - {dst: /usr/share/bash-completion/completions/rackbms, src: completions/bash}
  - {dst: /usr/share/fish/vendor_completions.d/rackbms.fish, src: completions/fish}
  - {dst: /usr/share/zsh/vendor-completions/_rackbms, src: completions/zsh, packager: deb}
  - {dst: /usr/share/zsh/site-functions/_rackbms, src: completions/zsh, packager: rpm}

scripts:
  postinstall: postinstall
  preremove: preremove
  postremove: postremove

# For useradd and groupadd.
overrides:
  deb:
    depends: [passwd]
  rpm:
    depends: [/usr/sbin/useradd]

rpm:
  # The real host's name would make the bytes differ from machine to machine.
  buildhost: localhost
