#!/usr/bin/env bash
# Build the image on a fresh Debian 13 root and try it, with no Docker engine and no registry.
# Needs root, debootstrap and buildah.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
buildah() { command buildah --root "$scratch/storage" --runroot "$scratch/run" --storage-driver vfs "$@"; }

debootstrap --variant=minbase trixie "$scratch/root" >/dev/null
if [ -d /usr/local/share/ca-certificates ]; then  # those of a proxy, if this host is behind one
    cp -r /usr/local/share/ca-certificates "$scratch/root/usr/local/share/"
fi
base=$(buildah from scratch)
buildah add --quiet "$base" "$scratch/root" /
buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
buildah commit --quiet "$base" trixie
buildah bud --isolation chroot --pull-never --build-arg BASE=trixie -f docker/Dockerfile -t fraclap .

container=$(buildah from --pull-never fraclap)
install -d -m 1777 "$scratch/work" "$scratch/shm"
mount -t tmpfs -o size=1m tmpfs "$scratch/shm"
trap 'umount "$scratch/shm"; rm -rf "$scratch"' EXIT
cp demos/demo_first_solve.py "$scratch/work/mine.py"
# buildah run leaves out the entry point, which docker run would put first.
run() {
    buildah run --isolation chroot --user "$user" --env NUMBA_DEBUG_CACHE=1 \
        -v "$scratch/work:/work" -v "$scratch/shm:/dev/shm" "$container" -- \
        sh /opt/fraclap/docker/entrypoint.sh "$@" >"$scratch/log"
    grep -v '^\[cache\]' "$scratch/log"
    if grep -q 'data saved' "$scratch/log"; then
        echo "The assembler was compiled again." >&2
        return 1
    fi
}
for user in 4321:4321 0:0; do
    run solve disc --s 0.5 --plot out.png
    run mpirun -n 2 fraclap solve lshape --s 0.3 --output out.xdmf
    grep -q '2 rank' "$scratch/log"
    run mine.py
    for file in out.png out.xdmf out.h5 first_solve.png; do
        [ "$(stat -c %u:%g "$scratch/work/$file")" = "$user" ]
        rm "$scratch/work/$file"
    done
done
echo "The image works."
