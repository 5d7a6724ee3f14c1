#!/usr/bin/env bash
# en2 on an ordinary 802.1Q network, with each bus alone in turn. Build target/release/en2 first.
# Both switches filter by VLAN, and the bus is VLAN 100:
#
#   node 1 has VLAN devices on trunk ports,
#   node 2 is on access ports, and tags its frames for priority,
#   node 3 is on access ports, untagged,
#   node 4 is on access ports of another VLAN, and must reach nobody.
set -euo pipefail
en2=$PWD/target/release/en2

ip netns add switches
for node in 1 2 3 4; do ip netns add $node; done
for bus in a b; do
    ip -n switches link add br$bus up type bridge vlan_filtering 1 vlan_default_pvid 0
    for node in 1 2 3 4; do
        ip -n switches link add name $bus$node up master br$bus type veth peer name eth$bus netns $node
    done
    ip -n 1 link set eth$bus up
    ip -n 1 link add link eth$bus name en$bus up type vlan id 100
    bridge -n switches vlan add dev ${bus}1 vid 100
    for node in 2 3 4; do
        ip -n $node link set eth$bus name en$bus
        ip -n $node link set en$bus up
        bridge -n switches vlan add dev $bus$node vid $((node == 4 ? 200 : 100)) pvid untagged
    done
done

# on NODE COMMAND...
on() { ip netns exec "$1" "$en2" "${@:2}" --node "$1" --bus ena,enb --timeout 1s; }

tries=0
on 1 listen >/tmp/heard &
until on 3 ping --to 1 --count 1 >/dev/null; do ((++tries < 20)); done

for dead in a b; do
    ip -n switches link set br$dead down
    seq 100 | tee -a /tmp/expected | on 2 send --to 1 --priority 6 >/dev/null
    seq 100 | tee -a /tmp/expected | on 3 send --to 1 >/dev/null
    [[ $(echo stray | on 4 send --to 1 --priority 6) == unreachable* ]]
    ip -n switches link set br$dead up
    sleep 2
done
cmp /tmp/expected /tmp/heard
echo "$(wc -l </tmp/heard) telegrams crossed VLAN 100, once and in order, on $(uname -r)"
