#!/usr/bin/env bash
# Installs what the tests need, then checks formatting and lints, and runs every test.
set -euo pipefail
cd "$(dirname "$0")"

# Each program that the tests run, and the Debian package that has it.
declare -A packages=(
    [cc]=build-essential
    [c++]=build-essential
    [chromium]=chromium
    [clang-tidy]=clang-tidy
    [faketime]=faketime
    [ip]=iproute2
    [luacheck]=lua-check
    [npm]=npm
    [python3]=python3
    [pgrep]=procps
    [setpriv]=util-linux
    [shellcheck]=shellcheck
    [strace]=strace
    [systemd-analyze]=systemd
    [tcpdump]=tcpdump
    [tshark]=tshark
)
# Installing these would start a service, so they are only unpacked.
declare -A unpacked=([chronyd]=chrony [promtool]=prometheus [smbd]=samba)
tools=$PWD/target/test-tools
PATH=$tools/python/bin:$tools/node/node_modules/.bin:$PATH:/usr/sbin:/sbin:$tools/usr/bin:$tools/usr/sbin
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
    command -v smbd >/dev/null || missing+=(samba-libs)
    ((${#missing[@]} == 0)) || apt_get install "${missing[@]}"
    for program in "${!unpacked[@]}"; do
        command -v "$program" >/dev/null || apt_get unpack "${unpacked[$program]}"
    done
    if ! cmp --silent netns-tests/requirements.txt "$tools/python/requirements.txt"; then
        echo "Installing with pip, into $tools: netns-tests/requirements.txt"
        [[ -d $tools/python ]] || python3 -m venv "$tools/python"
        "$tools/python/bin/pip" install --quiet --disable-pip-version-check -r netns-tests/requirements.txt
        cp netns-tests/requirements.txt "$tools/python"
    fi
    if [[ ! -x $tools/node/node_modules/.bin/tsc ]]; then
        echo "Installing with npm, into $tools: typescript eslint prettier"
        npm install --silent --prefix "$tools/node" typescript@5.9.3 eslint@9.39.5 prettier@3.10.3
    fi
    if ! cargo fmt --version >/dev/null 2>&1 || ! cargo clippy --version >/dev/null 2>&1; then
        echo "Installing with rustup: rustfmt clippy"
        rustup component add rustfmt clippy
    fi
}

lint() {
    cargo fmt --all --check
    cargo clippy --workspace --all-targets --locked -- --deny warnings
    git ls-files -z '*.sh' '*.bash' .ci/run 'tools/packaging/debian/*' | xargs -0 shellcheck
    git ls-files -z '*.py' | xargs -0 ruff check --no-cache
    git ls-files -z '*.py' | xargs -0 ruff format --no-cache --check
    mypy --strict --cache-dir /dev/null tools/examples
    (cd gateway/page && tsc -p . && eslint . && prettier --check .)
    luacheck --quiet tools/wireshark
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
    "${CARGO_TARGET_DIR:-target}/debug/en2-under-test" sim --seconds 30
    tools/break-safeguards.sh --dry-run
}

# `./test.sh tools` only installs, for those who then run tests by hand with the PATH that it prints.
install_tools
if [[ ${1-} == tools ]]; then
    echo "export PATH=$PATH"
    exit
fi
lint
run_tests
