#!/usr/bin/env bash
# Installs what the tests need, then checks formatting and lints, and runs every test.
set -euo pipefail
cd "$(dirname "$0")"

# Each program that the tests run, and the Debian package that has it.
declare -A packages=(
    [cc]=build-essential
    [faketime]=faketime
    [ip]=iproute2
    [promtool]=prometheus
    [setpriv]=util-linux
    [shellcheck]=shellcheck
    [tshark]=tshark
)
PATH=$PATH:/usr/sbin:/sbin

install_packages() {
    local program missing=() sudo=()
    for program in "${!packages[@]}"; do
        command -v "$program" >/dev/null || missing+=("${packages[$program]}")
    done
    ((${#missing[@]})) || return 0
    if ! command -v apt-get >/dev/null; then
        echo "Install your system's packages for: ${missing[*]}" >&2
        return 1
    fi
    echo "Installing with apt-get: ${missing[*]}"
    ((EUID == 0)) || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

install_packages
if ! cargo fmt --version >/dev/null 2>&1 || ! cargo clippy --version >/dev/null 2>&1; then
    echo "Installing with rustup: rustfmt clippy"
    rustup component add rustfmt clippy
fi

cargo fmt --all --check
git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck
cargo clippy --workspace --all-targets --locked -- --deny warnings

cargo test --workspace --locked --no-run
# The lab needs root, and that of a user namespace will do.
as_root=()
((EUID == 0)) || as_root=(unshare --map-root-user)
"${as_root[@]}" cargo test --workspace --locked --no-fail-fast
