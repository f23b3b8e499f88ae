#!/usr/bin/env bash
# Installs or upgrades mbmap's services on 64-bit Raspberry Pi OS, or on Debian 12 or later.
# All is first prepared and checked beside what runs, so a mistake stops no sign.
# Nothing here touches /var/lib/mbmap-*, where the services keep their state.
set -euo pipefail
umask 022

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
checkout=$(cd "$here/../.." && pwd)
etc=/etc/mbmap
opt=/opt/mbmap

usage() {
    cat <<END
Usage, as root:
  $0 agent BUNDLE                  BUNDLE is a folder that mbmap provision made
  $0 gateway BUNDLE
  $0 broker BUNDLE
  $0 coordinator BUNDLE SCENARIO
  $0 scenario SCENARIO             gives the coordinator an edited folder, with no restart
  $0 kiosk                         shows the agent's screen output on the monitor, from boot
  $0 upgrade                       installs this checkout, and keeps the bundles
END
}

fail() {
    echo "Error: $*" >&2
    exit 1
}

# One with no certificate is for a broker that the user already runs.
check_bundle() {
    local role=$1 bundle=$2 files=(mbmap.toml) file
    [[ -d $bundle ]] || fail "$bundle: no such folder"
    if [[ $role = broker ]]; then
        files=(broker.key mosquitto.conf)
    elif grep -qs '^key *= *"client.key"' "$bundle/mbmap.toml"; then
        files+=(client.key client.crt)
    fi
    for file in "${files[@]}"; do
        [[ -f $bundle/$file ]] || fail "$bundle has no $file: is it another role's bundle, or revoked?"
    done
    if [[ $role = agent ]]; then
        has_key device "$bundle" || fail "$bundle is not a device's bundle"
    elif [[ $role = gateway ]]; then
        is_gateway "$bundle" || fail "$bundle is not a gateway's bundle"
    elif [[ $role = coordinator ]]; then
        if has_key device "$bundle" || is_gateway "$bundle" || is_for '@(operator|sensors)' "$bundle"; then
            fail "$bundle is not the coordinator's bundle"
        fi
    fi
}

# Above the first table, since each of a gateway's [[sign]] tables has a device too.
has_key() {
    grep -qE "^\s*$1\s*=" <(sed -E '/^\s*\[+\s*[A-Za-z]/,$d' "$2/mbmap.toml")
}

is_gateway() {
    has_key signs "$1" || grep -qE '^\s*\[\[\s*sign\s*\]\]' "$1/mbmap.toml"
}

is_for() {
    [[ -f $2/client.crt ]] && grep -aqE "$1" <(grep -v -- ----- "$2/client.crt" | base64 -di)
}

need_packages() {
    local package
    for package; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
            apt-get update -qq
            DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
            return
        fi
    done
}

add_user() {
    local user=mbmap-$1 group
    id "$user" &>/dev/null ||
        useradd --system --user-group --no-create-home --shell /usr/sbin/nologin "$user"
    if [[ $1 = agent ]]; then # for a sign on a serial port, and a counter on a pin
        for group in dialout gpio; do
            ! getent group "$group" >/dev/null || usermod -aG "$group" "$user"
        done
    fi
}

# A folder of $etc as it will be: the staged one, or else the installed one.
coming() {
    if [[ -d $etc/$1.new ]]; then echo "$etc/$1.new"; else echo "$etc/$1"; fi
}

stage_bundle() {
    local role=$1 bundle=$2 target=$etc/$1
    install -d -m 700 "$target.new"
    [[ ! -d $target ]] || cp -RL "$target/." "$target.new" # a sensor's password file, say
    [[ $role != gateway || ! -d $bundle/keys ]] || rm -rf "$target.new/keys" # it may have lost a sign
    cp -RL "$bundle/." "$target.new"
    [[ $role = broker ]] || keep_settings "$target/mbmap.toml" "$target.new/mbmap.toml" "$role"
}

# The bundle's keys, then those that only the installed file has, then the state folder. Likewise
# the bundle's sensors or output, if it has any, and otherwise the installed ones.
keep_settings() {
    local installed=$1 new=$2 role=$3 merged
    [[ -f $installed ]] || installed=/dev/null
    merged=$(LC_ALL=C awk '
        FNR == 1 { file++; table = ""; sub(/^\357\273\277/, "") }
        { sub(/\r$/, "") }
        /^[ \t]*\[+[ \t]*[A-Za-z]/ {
            table = $0; sub(/^[[ \t]*/, "", table); sub(/[^A-Za-z].*/, "", table)
            if (!(table in owner)) owner[table] = file
        }
        table != "" { if (owner[table] == file) tables = tables "\n" $0; next }
        { key = $0; if (key !~ /^[ \t]*#/) sub(/=.*/, "", key); gsub(/[ \t]/, "", key) }
        key != "" && !seen[key]++
        END { print tables }' "$new" "$installed" - <<<"state = \"/var/lib/mbmap-$role\"")
    echo "$merged" >"$new"
}

stage_scenario() {
    [[ -d $1 ]] || fail "$1: no such folder"
    install -d -m 700 "$etc/scenario.new"
    find -L "$(realpath "$1")" -maxdepth 1 -type f ! -name '.*' ! -name '*.key' \
        -exec cp -t "$etc/scenario.new" {} +
}

# The service's user can read it, and cannot change it.
restrict() {
    chown -R "root:mbmap-$2" "$etc/$1.new"
    chmod -R u=rwX,g=rX,o= "$etc/$1.new"
}

extras() {
    local list=pi
    [[ ! -d $(coming coordinator) ]] || list+=,roads
    ! grep -qsE "kind\s*=\s*.denm" "$(coming agent)/mbmap.toml" || list+=,denm
    if [[ -d $(coming gateway) ]] || grep -qsE "kind\s*=\s*.ntcip" "$(coming agent)/mbmap.toml"; then
        list+=,ntcip
    fi
    echo "$list"
}

# Sets $release. Each has a folder of its own, so the running one stays whole.
stage_program() {
    [[ $(getconf LONG_BIT) = 64 ]] || fail "mbmap needs the 64-bit OS: numba has no 32-bit build"
    need_packages python3-venv ca-certificates
    /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "mbmap needs Python 3.11, which comes with Debian 12 (bookworm)"
    local digest
    digest=$(cd "$checkout" && find pyproject.toml requirements.lock core agent coordinator setup lab cli \
        -type f ! -name '*.pyc' -print0 | LC_ALL=C sort -z | xargs -0 sha256sum | sha256sum)
    digest=$(echo "$digest $(extras) $(/usr/bin/python3 --version | cut -d . -f 1,2)" | sha256sum)
    release=$opt/release-${digest:0:12}
    [[ ! -e $release/complete ]] || return 0 # a new bundle needs no network
    echo "Installing into $release ..."
    /usr/bin/python3 -m venv --clear --system-site-packages "$release" # for the OS's driver of the pins
    # From Debian 13, /tmp is in memory, of which a small Pi has little.
    TMPDIR=/var/tmp "$release/bin/pip" install -q --no-cache-dir --prefer-binary \
        -c "$checkout/requirements.lock" "${checkout}[$(extras)]"
    sync
    touch "$release/complete"
}

# Runs a command with the NAME=value lines of a file, as a unit's EnvironmentFile= would.
with_environment() (
    local line value
    if [[ -f $1 ]]; then
        while read -r line || [[ $line ]]; do
            [[ ${line%$'\r'} =~ ^([A-Za-z_][A-Za-z0-9_]*)\ *=\ *(.*)$ ]] || continue
            value=${BASH_REMATCH[2]}
            [[ $value != \"*\" && $value != \'*\' ]] || value=${value:1:-1}
            export "${BASH_REMATCH[1]}=$value"
        done <"$1"
    fi
    "${@:2}"
)

check_staged() {
    local doctor=("$release/bin/mbmap" doctor --settings-only --config) own
    own=$(coming agent)
    [[ ! -d $own ]] || "${doctor[@]}" "$own/mbmap.toml" >/dev/null ||
        fail "the agent's settings are refused, so nothing has been changed"
    own=$(coming gateway)
    [[ ! -d $own ]] || with_environment "$own/environment" "${doctor[@]}" "$own/mbmap.toml" >/dev/null ||
        fail "the gateway's settings are refused, so nothing has been changed"
    own=$(coming coordinator)
    [[ -d $own ]] || return 0
    "$release/bin/mbmap" check "$(coming scenario)" ||
        fail "the scenario is refused, so nothing has been changed"
    with_environment "$own/environment" "${doctor[@]}" "$own/mbmap.toml" "$(coming scenario)" >/dev/null ||
        fail "the coordinator's settings are refused, so nothing has been changed"
}

switch_program() {
    local previous old
    previous=$(readlink "$opt/current" || true)
    ln -sfn "$release" "$opt/next"
    mv -T "$opt/next" "$opt/current"
    ln -sf "$opt/current/bin/mbmap" /usr/local/bin/mbmap
    for old in "$opt"/release-*; do
        [[ $old = "$release" || $old = "$previous" ]] || rm -rf "$old"
    done
}

switch_folders() {
    local name
    sync
    for name in broker coordinator agent gateway scenario; do
        [[ -d $etc/$name.new ]] || continue
        rm -rf "$etc/$name.old"
        [[ ! -e $etc/$name ]] || mv "$etc/$name" "$etc/$name.old"
        mv "$etc/$name.new" "$etc/$name"
        rm -rf "$etc/$name.old"
    done
}

start() {
    install -m 644 "$here/mbmap-$1.service" /etc/systemd/system/
    systemctl enable --quiet "mbmap-$1"
    if [[ ! -d /run/systemd/system ]]; then # an SD card's image is being prepared
        echo "mbmap-$1 starts at the next boot."
        return
    fi
    systemctl daemon-reload
    systemctl restart "mbmap-$1" || fail "mbmap-$1 did not start: see journalctl -u mbmap-$1"
    echo "mbmap-$1 is running."
}

change_scenario() {
    local release=$opt/current
    stage_scenario "$1"
    restrict scenario coordinator
    check_staged
    switch_folders
    if systemctl is-active --quiet mbmap-coordinator 2>/dev/null; then
        systemctl reload mbmap-coordinator
        echo "mbmap-coordinator is reading it: see mbmap status"
    fi
}

screen_url() {
    python3 - "$etc/agent/mbmap.toml" <<'END'
import sys, tomllib
show = tomllib.loads(open(sys.argv[1], encoding="utf-8-sig").read()).get("show", {})
if show.get("kind") != "screen":
    sys.exit(1)
host = show.get("host", "127.0.0.1")
host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
print(f"http://{f'[{host}]' if ':' in host else host}:{show.get('port', 8088)}/")
END
}

# Cage shows one program full screen, with no desktop. Debian's build starts Xwayland, and its
# package does not depend on that.
install_kiosk() {
    local url
    url=$(screen_url 2>/dev/null) || fail 'install an agent first, with kind = "screen" in its [show] table'
    ! systemctl is-enabled --quiet display-manager 2>/dev/null ||
        fail "a desktop has the monitor: use the Lite OS, or run systemctl disable display-manager"
    need_packages cage chromium curl dbus fonts-dejavu-core libpam-systemd xwayland
    add_user kiosk
    echo "MBMAP_SCREEN=$url" >"$etc/kiosk"
    start kiosk
}

main() {
    case "${1:-}:$#" in
    agent:2 | gateway:2 | broker:2 | coordinator:3) check_bundle "$1" "$2" ;;
    kiosk:1) ;;
    scenario:2) [[ -d $etc/coordinator ]] || fail "this box has no coordinator" ;;
    upgrade:1) [[ -d $etc ]] || fail "nothing is installed yet" ;;
    -h:1 | --help:1) usage && exit ;;
    *) usage >&2 && exit 2 ;;
    esac
    [[ $(id -u) = 0 ]] || fail "run this as root, with sudo"
    if [[ $1 = kiosk ]]; then
        install_kiosk
        return
    fi

    local role=$1 restarting=$1 release other
    mkdir -p "$etc"
    exec 9<"$etc"
    flock --nonblock 9 || fail "another installation is under way"
    rm -rf "$etc"/{broker,coordinator,agent,gateway,scenario}.new
    trap 'rm -rf "$etc"/{broker,coordinator,agent,gateway,scenario}.new' EXIT
    if [[ $role = scenario ]]; then
        change_scenario "$2"
        return
    elif [[ $role = upgrade ]]; then
        restarting="broker coordinator agent gateway"
    else
        add_user "$role"
        stage_bundle "$role" "$2"
        restrict "$role" "$role"
    fi
    if [[ $role = coordinator ]]; then
        stage_scenario "$3"
        restrict scenario coordinator
    fi
    if [[ $role = broker ]]; then
        need_packages mosquitto
        chown mbmap-broker "$etc/broker.new/acl" # Mosquitto wants to own it; the unit lets it write nothing
    elif [[ -d $(coming coordinator) || -d $(coming agent) || -d $(coming gateway) ]]; then
        stage_program
        check_staged
        if [[ $release != "$(readlink "$opt/current")" ]]; then
            switch_program
            restarting+=" coordinator agent gateway" # none may stay on a release that is later removed
        fi
    fi
    switch_folders
    for other in broker coordinator agent gateway; do
        [[ $restarting != *$other* || ! -d $etc/$other ]] || start "$other"
    done
    [[ $role = broker || $role = upgrade ]] ||
        echo "Check it with: sudo -u mbmap-$role mbmap doctor --config $etc/$role/mbmap.toml"
}

[[ ${BASH_SOURCE[0]} != "$0" ]] || main "$@"
