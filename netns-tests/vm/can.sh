#!/usr/bin/env bash
# The example station on SocketCAN, against `en2 kp modules`, commanded through a gateway.
# Build target/release/en2 first.
set -euo pipefail
en2=$PWD/target/release/en2
examples=$PWD/kp/examples
cd /tmp

ip link set lo up
for line in a b; do
    ip link add can$line up type vcan
    ip link add en$line up type veth peer name gw$line
    ip link set gw$line up
done
cp "$examples/points.csv" .
sed 's/^io = .*/io = "can"\nscan = "500ms"/' "$examples/station.toml" >station.toml
printf '%s\n' '[kp.can]' 'lines = ["cana", "canb"]' 'timeout = "500ms"' '[rpm]' 'timeout = "1s"' >>station.toml
echo 0123456789abcdef0123456789abcdef >token
chmod 600 token
cat >gateway.toml <<'TOML'
node = { address = 100, role = "gateway", bus = ["gwa", "gwb"] }
rpm.timeout = "1s"
gateway.http = { listen = "127.0.0.1:8080", tokens = [{ name = "test", file = "token", commands = true }] }
TOML

# await WHAT COMMAND...
await() {
    for _ in {1..240}; do
        if "${@:2}"; then echo "ok: $1" && return; fi
        sleep 0.25
    done
    echo "FAILED: $1" && tail ./*.log && exit 1
}
api() { curl --silent --header "Authorization: Bearer $(<token)" "${@:2}" "127.0.0.1:8080/api/v1/$1"; }
give() { api commands --json "$1" --fail --output /dev/null; }
shows() { api "points?node=10" | grep --quiet "{[^{}]*\"number\":$1,[^{}]*$2"; }
said() { grep --quiet "$2" "$1.log"; }

mkfifo orders
"$en2" kp modules station.toml <orders &>modules.log &
exec 3>orders
await "the modules run" said modules "modules are on"
"$en2" run gateway.toml &>gateway.log &
"$en2" run station.toml &>station.log &
await "a scan comes by line A" shows 25 '"value":true'

give '{"node":10,"code":1}'
await "switch 5 is thrown" shows 26 '"value":true'

ip link delete cana
echo "fail lower_output_main" >&3
await "the main output module is missed" said station "lower_output_main has failed"
give '{"node":10,"code":2}'
await "the reserve module throws it back, by line B" shows 25 '"value":true'

give '{"node":10,"code":201,"phase":"prepare"}'
sleep 5
give '{"node":10,"code":201,"phase":"execute"}'
await "a responsible output closes, and opens again" said modules "responsible output 1 opens"

ip link delete canb
await "with neither line the points are invalid" shows 25 invalid
ip link add cana up type vcan
await "a line that comes back is used" shows 25 good
