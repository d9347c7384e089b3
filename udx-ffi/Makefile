# Builds the C API with cargo, and installs it. docs/c-api.md explains the variables.
#
#   make -C udx-ffi install PREFIX=$HOME/.local

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
PROFILE ?= release
CARGO ?= cargo
CARGO_FEATURES ?= default

# Set BUILT to a folder that has the libraries to install those, and build nothing.
ifndef BUILT
TARGET_DIR = $(shell $(CARGO) metadata --no-deps --format-version 1 | \
	sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
install: BUILT = $(TARGET_DIR)/$(RUST_TARGET:%=%/)$(PROFILE:dev=debug)
install: build
endif

# -C has changed the folder, but not PWD. sudo removes PWD, and the checkout's root stands in.
export CALLED_FROM := $(or $(PWD),$(CURDIR)/..)
export PREFIX LIBDIR INCLUDEDIR DESTDIR RUST_TARGET

.DEFAULT_GOAL := build
.PHONY: build install uninstall header

build:
	$(CARGO) build --package udx-ffi --profile $(PROFILE) --locked $(RUST_TARGET:%=--target %) \
		--no-default-features --features "$(CARGO_FEATURES)"

install:
	sh packaging/install.sh install "$(BUILT)"

uninstall:
	sh packaging/install.sh uninstall

header:
	UPDATE_HEADER=1 $(CARGO) test --workspace --test c_api is_what_cbindgen_makes
