#!/bin/sh
# Fills corpus/ with the samples that the seeded tests start from.
set -eu
cd "$(dirname "$0")"
samples=../model/tests/samples
for target in expression capability netem plan frame coap scenario; do
    mkdir -p "corpus/$target"
done
for target in expression capability netem; do
    split -l 1 "$samples/$target.txt" "corpus/$target/seed-"
done
for target in coap frame; do
    while read -r hex; do
        echo "$hex" | tr a-f A-F | basenc --decode --base16 >"corpus/$target/seed-$hex"
    done <"$samples/$target.hex"
done
cp "$samples/plan.toml" corpus/plan/
cp "$samples/scenario.toml" ../scenarios/*.toml corpus/scenario/
