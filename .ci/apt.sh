# Shell functions shared by setup.sh and run.

say() { echo "setup: $*"; }

die() {
    printf 'setup: error: %s\n' "$1" >&2
    shift
    [ $# -eq 0 ] || printf '  %s\n' "$@" >&2
    exit 1
}

# Prints those of the given Debian packages that are not installed.
missing_packages() {
    local package
    for package in $(printf '%s\n' "$@" | sort -u); do
        [ "$(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            printf '%s ' "$package"
    done
}

# apt_install "NEEDED..." ["OPTIONAL..."] installs what is missing, through sudo unless we are root.
# The optional packages come only along with a needed one, and only where this release has them.
apt_install() {
    local packages package sudo="" log
    packages=$(missing_packages $1)
    [ -n "$packages" ] || return 0
    if [ "$(id -u)" -ne 0 ]; then
        say "root is needed to install: $packages"
        sudo=sudo
        command -v sudo >/dev/null && sudo true || die \
            "that needs root, and sudo is missing or refused. Run this as root, then try again:" \
            "apt-get update && apt-get install --no-install-recommends $packages" \
            "Without root, use conda-forge or your cluster's modules: see docs/install.md."
    fi
    # One unreachable third-party source fails the update, but need not stop the install.
    $sudo apt-get update -qq || say "apt-get update failed; trying the package lists as they are"
    for package in $(missing_packages ${2:-}); do
        if apt-get install --simulate --no-install-recommends "$package" >/dev/null 2>&1; then
            packages+="$package "
        fi
    done
    say "installing with apt-get: $packages"
    log=$($sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends \
        -o DPkg::Lock::Timeout=300 $packages 2>&1) || {
        tail -n 20 <<<"$log" >&2
        die "apt-get could not install: $packages" "On Ubuntu, they need: sudo add-apt-repository universe"
    }
}
