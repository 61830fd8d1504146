# shellcheck shell=bash
# Gets the packages of any Debian release and architecture, and installs none of them on this machine.

cache=${XDG_CACHE_HOME:-$HOME/.cache}

# This machine's release if it is Debian 13, as what it builds needs that release's C library.
default_release() {
  if grep -qsx VERSION_CODENAME=trixie /etc/os-release; then echo trixie; else echo bookworm; fi
}

# debian_sources RELEASE: a sources.list for that release, from $DEBIAN_MIRROR or this machine's mirrors.
debian_sources() {
  local key=/usr/share/keyrings/debian-archive-keyring.gpg mirror mirrors=${DEBIAN_MIRROR:-}
  if [[ -z $mirrors ]] && command -v apt-get >/dev/null; then
    # shellcheck disable=SC2016  # apt expands it.
    mirrors=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -E '/debian(-security)?/$' | sort -u)
  fi
  if [[ -z $mirrors || ! -f $key ]]; then
    echo "This needs Debian's packages. Install apt, dpkg and Debian's archive keyring," \
      "and set DEBIAN_MIRROR to the address of a Debian mirror." >&2
    return 1
  fi
  for mirror in $mirrors; do
    if [[ $mirror == *-security/ ]]; then
      echo "deb [signed-by=$key] $mirror $1-security main"
    else
      echo "deb [signed-by=$key] $mirror $1 main"
    fi
  done
}

# unpack_debian RELEASE ARCH FOLDER PATTERN PACKAGE...: of these packages and all that they need,
# unpacks into FOLDER those whose name matches the regular expression PATTERN. None of their scripts
# runs, but dpkg's database in FOLDER lists them as installed.
unpack_debian() (
  set -euo pipefail
  release=$1 arch=$2 folder=$(readlink -m "$3") pattern=$4
  state=$cache/dormer-apt/$release-$arch
  mkdir -p "$state/lists/partial" "$folder"/usr/{bin,sbin,lib,lib64} "$folder"/var/lib/dpkg/{info,updates}
  debian_sources "$release" >"$state/sources.list"
  apt=(apt-get -qq -o "Dir::State::Lists=$state/lists" -o Dir::State::Status=/dev/null -o "Dir::Cache=$state"
    -o "Dir::Etc::SourceList=$state/sources.list" -o Dir::Etc::SourceParts=/dev/null -o Debug::NoLocking=1
    -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "APT::Sandbox::User=$(id -un)")
  "${apt[@]}" update
  names=$("${apt[@]}" --simulate --no-install-recommends install "${@:5}" | awk '$1 == "Inst" { print $2 }')
  mapfile -t names < <(grep -E "$pattern" <<<"$names")

  downloads=$(mktemp -d)
  trap 'rm -r "$downloads"' EXIT
  cd "$downloads"
  "${apt[@]}" download "${names[@]}"
  ln -sf -t "$folder" usr/{bin,sbin,lib,lib64}
  for deb in *.deb; do
    dpkg-deb --fsys-tarfile "$deb" |
      tar -x -C "$folder" --keep-directory-symlink --exclude=./usr/share/{doc,man,locale}/*
    rm -rf control
    dpkg-deb --control "$deb" control
    echo "$(<control/control)"$'\nStatus: install ok installed\n' >>"$folder/var/lib/dpkg/status"
    touch control/list
    for kind in list shlibs symbols; do
      [[ ! -f control/$kind ]] || cp "control/$kind" "$folder/var/lib/dpkg/info/${deb%%_*}.$kind"
    done
  done
)
