#!/bin/busybox sh
# The guest's first process. It makes every run, and sends /out through the second serial port.
/bin/busybox --install -s /bin
mkdir -p /dev /proc /tmp /out
mount -t devtmpfs dev /dev
mount -t proc proc /proc
cd /out

# Usage: [unshare -n] sh -c "$up" NAME ARGUMENTS
up='
ip link set lo up
testbed up "$@" --backend local --clock wall --blind --runs 1 --json --out "$0" >"$0.stdout" 2>"$0.stderr"
echo $? >"$0.status"
ip link show lo >"$0.link"'

insmod /modules/sch_htb.ko
insmod /modules/cls_u32.ko
unshare -n sh -c "$up" no-module /two-nodes.toml --impair kernel --netem 'delay 1ms'
insmod /modules/sch_netem.ko

unshare -n sh -c "$up" measured /one-bad-link.toml --impair kernel
sh -c "$up" host /two-nodes.toml --impair kernel --netem 'delay 1ms'
unshare -n sh -c "$up" jitter /two-nodes.toml --impair kernel --netem 'delay 4s 3s'
unshare -n sh -c "$up" duplicate /two-nodes.toml --impair auto --netem 'duplicate 100%'

stty -F /dev/ttyS1 raw
tar c . | gzip -1 >/dev/ttyS1
poweroff -f
