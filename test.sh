#!/usr/bin/env bash
# Installs what the tests need, then checks formatting and lints, and runs every test.
set -euo pipefail
cd "$(dirname "$0")"

# Each program that the tests run, and the Debian package that has it.
declare -A packages=(
    [cc]=build-essential
    [c++]=build-essential
    [clang-tidy]=clang-tidy
    [faketime]=faketime
    [ip]=iproute2
    [python3]=python3
    [setpriv]=util-linux
    [shellcheck]=shellcheck
    [tshark]=tshark
)
# Installing these would start a service, so they are only unpacked.
declare -A unpacked=([chronyd]=chrony [promtool]=prometheus)
tools=$PWD/target/test-tools
PATH=$PATH:/usr/sbin:/sbin:$tools/usr/bin:$tools/usr/sbin:$tools/python/bin
sudo=()
((EUID == 0)) || sudo=(sudo)

apt_get() {
    if ! command -v apt-get >/dev/null; then
        echo "This is not Debian: install your system's own ${*:2}, and run this again." >&2
        return 1
    fi
    [[ -v lists_are_fresh ]] || "${sudo[@]}" apt-get update -qq
    lists_are_fresh=1
    case $1 in
    install)
        echo "Installing with apt-get: ${*:2}"
        "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends "${@:2}"
        ;;
    unpack)
        echo "Unpacking into $tools: $2"
        (cd "$tools" && apt-get download -qq "$2" && dpkg-deb --extract "$2"_*.deb . && rm "$2"_*.deb)
        ;;
    esac
}

install_tools() {
    local program missing=()
    mkdir -p "$tools"
    for program in "${!packages[@]}"; do
        command -v "$program" >/dev/null || missing+=("${packages[$program]}")
    done
    python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
    ((${#missing[@]} == 0)) || apt_get install "${missing[@]}"
    for program in "${!unpacked[@]}"; do
        command -v "$program" >/dev/null || apt_get unpack "${unpacked[$program]}"
    done
    if [[ ! -x $tools/python/bin/mypy ]]; then
        echo "Installing with pip, into $tools: mypy ruff"
        python3 -m venv "$tools/python"
        "$tools/python/bin/pip" install --quiet --disable-pip-version-check mypy ruff
    fi
    if ! cargo fmt --version >/dev/null 2>&1 || ! cargo clippy --version >/dev/null 2>&1; then
        echo "Installing with rustup: rustfmt clippy"
        rustup component add rustfmt clippy
    fi
}

lint() {
    cargo fmt --all --check
    cargo clippy --workspace --all-targets --locked -- --deny warnings
    git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck
    "$tools/python/bin/ruff" check --no-cache tools/examples
    "$tools/python/bin/ruff" format --no-cache --check tools/examples
    "$tools/python/bin/mypy" --strict --cache-dir /dev/null tools/examples
    # Left out: a demand for C11's Annex K, which glibc lacks, and a ban on _POSIX_C_SOURCE.
    clang-tidy --quiet --warnings-as-errors '*' --checks 'bugprone-*,-*DeprecatedOrUnsafeBuffer*,-*reserved-identifier' \
        tools/examples/client.c -- -std=c11
}

run_tests() {
    local cargo_test=(cargo test --workspace --exclude en2-fuzz --locked --no-fail-fast) as_root=()
    # The lab needs root, and that of a user namespace will do.
    ((EUID == 0)) || as_root=(unshare --map-root-user)
    "${cargo_test[@]}" --no-run
    "${as_root[@]}" "${cargo_test[@]}"
    "${CARGO_TARGET_DIR:-target}/debug/en2-under-test" sim --seconds 60
    tools/break-safeguards.sh
}

install_tools
lint
run_tests
