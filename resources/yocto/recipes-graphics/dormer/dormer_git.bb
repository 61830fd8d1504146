# NOT RUN: BitBake has never built this recipe. docs/arm.md says how to use it.
SUMMARY = "Wayland compositor and display, input and camera backend for Xen"
LICENSE = "MIT | Apache-2.0"
LIC_FILES_CHKSUM = "\
    file://LICENSE-MIT;md5=2b906f6ec0353e2f453ec8170ec69143 \
    file://LICENSE-APACHE;md5=3b83ef96387f14655fc854ddc3c6bd57 \
"

SRC_URI = "git://${DORMER_CHECKOUT};protocol=file;branch=main"
SRCREV = "${AUTOREV}"
PV = "0.1.0+git"
# `bitbake -c update_crates dormer` writes this from Cargo.lock.
include dormer-crates.inc

inherit cargo cargo-update-recipe-crates features_check pkgconfig systemd useradd

REQUIRED_DISTRO_FEATURES = "opengl systemd wayland"
DEPENDS = "clang-native libinput libxkbcommon pixman seatd udev virtual/libgbm"

# The default features are the demo, Xwayland and xenstore-rs, which is GPL-3.0-only.
CARGO_BUILD_FLAGS += "--no-default-features --workspace --bin dormer --bin dormer-guest"
# bindgen reads the target's V4L2 headers.
export LIBCLANG_PATH = "${STAGING_LIBDIR_NATIVE}"
export BINDGEN_EXTRA_CLANG_ARGS = "--sysroot=${STAGING_DIR_TARGET}"

do_install:append() {
    system=${S}/resources/system
    install -Dm644 -t ${D}${systemd_system_unitdir} $system/*.service $system/*.path
    install -Dm644 $system/dormer.rules ${D}${nonarch_base_libdir}/udev/rules.d/60-dormer.rules
    for name in dormer dormer-guest; do
        install -Dm644 $system/modules-load.conf ${D}${nonarch_libdir}/modules-load.d/$name.conf
        install -Dm644 $system/modprobe.conf ${D}${nonarch_base_libdir}/modprobe.d/$name.conf
    done
    install -Dm644 -t ${D}${datadir}/dormer ${S}/config/*
    install -d ${D}${sysconfdir}/dormer
}

PACKAGES =+ "${PN}-guest"
FILES:${PN}-guest = "\
    ${bindir}/dormer-guest \
    ${nonarch_libdir}/modules-load.d/dormer-guest.conf \
    ${nonarch_base_libdir}/modprobe.d/dormer-guest.conf \
"
FILES:${PN} += "${nonarch_libdir}/modules-load.d ${nonarch_base_libdir}/modprobe.d ${systemd_system_unitdir}"
RDEPENDS:${PN} = "seatd xkeyboard-config"
RRECOMMENDS:${PN} = "libegl libgles2"

SYSTEMD_SERVICE:${PN} = "dormer.service"
USERADD_PACKAGES = "${PN}"
GROUPADD_PARAM:${PN} = "--system render; --system seat"
USERADD_PARAM:${PN} = "--system --user-group --no-create-home --groups video,render,input,seat dormer"
