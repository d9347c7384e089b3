# Builds the C API with cargo, and installs it.
#
#   make -C udx-ffi install PREFIX=$HOME/.local

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
PROFILE ?= release
CARGO ?= cargo

# Set BUILT to a directory that has both libraries to install those, and build nothing.
ifndef BUILT
TARGET_DIR := $(shell $(CARGO) metadata --no-deps --format-version 1 | \
	sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
BUILT = $(TARGET_DIR)/$(PROFILE:dev=debug)
install: build
endif

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' ../Cargo.toml)
SONAME := libudx_ffi.so.0

.DEFAULT_GOAL := build
.PHONY: build install header

build:
	$(CARGO) build --package udx-ffi --profile $(PROFILE) --locked

install:
	$(if $(filter /%,$(firstword $(PREFIX))),,$(error PREFIX is "$(PREFIX)", not an absolute path))
	install -d "$(DESTDIR)$(INCLUDEDIR)" "$(DESTDIR)$(LIBDIR)/pkgconfig"
	install -m 644 include/udx.h "$(DESTDIR)$(INCLUDEDIR)"
	install -m 644 "$(BUILT)/libudx_ffi.a" "$(DESTDIR)$(LIBDIR)"
	install -m 755 "$(BUILT)/libudx_ffi.so" "$(DESTDIR)$(LIBDIR)/$(SONAME)"
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libudx_ffi.so"
	sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@LIBDIR@|$(LIBDIR)|' -e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' \
		-e 's|@VERSION@|$(VERSION)|' udx-ffi.pc.in >"$(DESTDIR)$(LIBDIR)/pkgconfig/udx-ffi.pc"

header:
	UPDATE_HEADER=1 $(CARGO) test --workspace --test c_api is_what_cbindgen_makes
