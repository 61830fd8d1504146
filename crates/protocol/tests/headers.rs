//! Has the C compiler check our sizes, offsets and numbers against the headers of `libxen-dev`.

use std::io::Write;
use std::mem::offset_of;
use std::process::{Command, Stdio};

use dormer_protocol::cameraif::{
    BufCreate, BufLayout, Config, ControlInfo, ControlValue, FrameAvail, Rate, Shape,
};
use dormer_protocol::displif::{self, DbufCreate, FbAttach, GetEdid, SetConfig};
use dormer_protocol::kbdif::{self, Slot};
use dormer_protocol::packet::{Errno, Packet};
use dormer_protocol::xenbus::State;
use dormer_protocol::xenstore::{self, Header};
use dormer_protocol::{PAGE_SIZE, cameraif, directory, events, ring};

const PRELUDE: &str = "
#define __XEN_TOOLS__
#include <stddef.h>
#include <stdint.h>
#include <xen/xen.h>
#include <xen/errno.h>
#include <xen/io/xenbus.h>
#include <xen/io/xs_wire.h>
#include <xen/io/cameraif.h>
#include <xen/io/displif.h>
#include <xen/io/kbdif.h>
";

/// C expressions, each with the value that we give it.
#[derive(Default)]
struct Claims(String);

impl Claims {
    fn equal(&mut self, expression: &str, ours: impl TryInto<u64>) {
        let ours = ours.try_into().ok().unwrap();
        self.0 += &format!("_Static_assert(({expression}) == {ours}, \"{expression}\");\n");
    }

    fn field(&mut self, c_struct: &str, field: &str, offset: usize, size: usize) {
        self.equal(&format!("offsetof(struct {c_struct}, {field})"), offset);
        self.equal(&format!("sizeof(((struct {c_struct} *)0)->{field})"), size);
    }

    /// `unions` names the payload of a request, a response and an event.
    fn envelopes(&mut self, prefix: &str, unions: [&str; 3]) {
        let packets = [("req", "operation"), ("resp", "operation"), ("evt", "type")];
        for ((packet, kind), union) in packets.into_iter().zip(unions) {
            let packet = format!("{prefix}_{packet}");
            self.equal(&format!("sizeof(struct {packet})"), size_of::<Packet>());
            self.field(&packet, "id", offset_of!(Packet, id), 2);
            self.field(&packet, kind, offset_of!(Packet, operation), 1);
            self.field(&packet, union, PAYLOAD, size_of::<Packet>() - PAYLOAD);
        }
        self.field(&format!("{prefix}_resp"), "status", offset_of!(Packet, status), 4);
    }

    /// The ring, event page and page directory that displif and cameraif each define alike.
    fn shared_pages(&mut self, prefix: &str, ring_name: &str) {
        let (sring, upper) = (format!("{ring_name}_sring"), prefix.to_uppercase());
        self.equal(&format!("__CONST_RING_SIZE({ring_name}, 4096)"), ring::SLOTS);
        self.equal(&format!("offsetof(struct {sring}, ring)"), ring::FIRST_SLOT);
        self.field(&sring, "req_prod", ring::REQ_PROD, 4);
        self.field(&sring, "req_event", ring::REQ_EVENT, 4);
        self.field(&sring, "rsp_prod", ring::RSP_PROD, 4);
        self.field(&sring, "rsp_event", ring::RSP_EVENT, 4);

        self.equal(&format!("{upper}_EVENT_PAGE_SIZE"), PAGE_SIZE);
        self.equal(&format!("{upper}_IN_RING_LEN"), events::SLOTS);
        self.equal(&format!("{upper}_IN_RING_OFFS"), events::FIRST_SLOT);
        self.field(&format!("{prefix}_event_page"), "in_cons", events::IN_CONS, 4);
        self.field(&format!("{prefix}_event_page"), "in_prod", events::IN_PROD, 4);

        let page = format!("{prefix}_page_directory");
        self.field(&page, "gref_dir_next_page", directory::NEXT_PAGE, 4);
        self.field(&page, "gref[0]", directory::FIRST_REF, 4);
    }

    fn compile(&self) -> Result<(), String> {
        let mut cc = Command::new("cc")
            .args(["-fsyntax-only", "-x", "c", "-"])
            .stdin(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .expect("a C compiler");
        write!(cc.stdin.take().unwrap(), "{PRELUDE}{}", self.0).unwrap();
        let output = cc.wait_with_output().unwrap();
        output.status.success().then_some(()).ok_or(String::from_utf8(output.stderr).unwrap())
    }

    fn check(&self) {
        self.compile().unwrap_or_else(|errors| panic!("{errors}"));
    }
}

const PAYLOAD: usize = offset_of!(Packet, payload);

/// Claims that each named field of a payload lies where the C union's member has it. `as` gives
/// the field's name in C where that is another.
macro_rules! payload {
    ($claims:ident, $c_struct:literal, $member:literal, $ours:ty:
        $($($field:ident).+ $(as $c_field:literal)?),+) => {
        $($claims.field(
            $c_struct,
            &format!("{}.{}", $member, [$($c_field,)? stringify!($($field).+)][0]),
            PAYLOAD + offset_of!($ours, $($field).+),
            size_of_val(&{ <$ours>::default().$($field).+ }),
        );)+
    };
}

#[test]
fn a_wrong_claim_does_not_compile() {
    let mut claims = Claims::default();
    claims.equal("sizeof(struct xendispl_req)", 63);
    assert!(claims.compile().unwrap_err().contains("static assertion failed"));
}

#[test]
fn displif_packets() {
    let mut claims = Claims::default();
    claims.envelopes("xendispl", ["op"; 3]);
    payload!(claims, "xendispl_req", "op.dbuf_create", DbufCreate:
        dbuf_cookie, width, height, bpp, buffer_sz, flags, gref_directory, data_ofs);
    payload!(claims, "xendispl_req", "op.fb_attach", FbAttach:
        dbuf_cookie, fb_cookie, width, height, pixel_format);
    payload!(claims, "xendispl_req", "op.set_config", SetConfig: fb_cookie, x, y, width, height, bpp);
    payload!(claims, "xendispl_req", "op.get_edid", GetEdid: buffer_sz, gref_directory);
    let cookie = size_of::<displif::Cookie>();
    claims.field("xendispl_req", "op.dbuf_destroy.dbuf_cookie", PAYLOAD, cookie);
    claims.field("xendispl_req", "op.fb_detach.fb_cookie", PAYLOAD, cookie);
    claims.field("xendispl_req", "op.pg_flip.fb_cookie", PAYLOAD, cookie);
    claims.field("xendispl_evt", "op.pg_flip.fb_cookie", PAYLOAD, cookie);
    claims.field("xendispl_resp", "op.get_edid.edid_sz", PAYLOAD, size_of::<u32>());
    claims.check();
}

#[test]
fn displif_numbers() {
    let mut claims = Claims::default();
    claims.equal("XENDISPL_OP_DBUF_CREATE", displif::OP_DBUF_CREATE);
    claims.equal("XENDISPL_OP_DBUF_DESTROY", displif::OP_DBUF_DESTROY);
    claims.equal("XENDISPL_OP_FB_ATTACH", displif::OP_FB_ATTACH);
    claims.equal("XENDISPL_OP_FB_DETACH", displif::OP_FB_DETACH);
    claims.equal("XENDISPL_OP_SET_CONFIG", displif::OP_SET_CONFIG);
    claims.equal("XENDISPL_OP_PG_FLIP", displif::OP_PG_FLIP);
    claims.equal("XENDISPL_OP_GET_EDID", displif::OP_GET_EDID);
    claims.equal("XENDISPL_EVT_PG_FLIP", displif::EVT_PG_FLIP);
    claims.equal("XENDISPL_DBUF_FLG_REQ_ALLOC", displif::DBUF_FLG_REQ_ALLOC);
    claims.equal("XENDISPL_EDID_MAX_SIZE", displif::EDID_MAX_SIZE);
    claims.check();
}

#[test]
fn shared_pages() {
    let mut claims = Claims::default();
    claims.shared_pages("xendispl", "xen_displif");
    claims.shared_pages("xencamera", "xen_cameraif");
    claims.check();
}

#[test]
fn error_numbers_and_states() {
    let mut claims = Claims::default();
    claims.equal("XEN_ENOENT", Errno::NoEntry as u32);
    claims.equal("XEN_ENOMEM", Errno::NoMemory as u32);
    claims.equal("XEN_EBUSY", Errno::Busy as u32);
    claims.equal("XEN_EEXIST", Errno::Exists as u32);
    claims.equal("XEN_EINVAL", Errno::Invalid as u32);
    claims.equal("XEN_EOPNOTSUPP", Errno::NotSupported as u32);
    for number in 0..=8 {
        let state = State::from_node(Some(&number.to_string()));
        claims.equal(&format!("XenbusState{state:?}"), number);
        claims.equal(&state.to_node(), number);
    }
    claims.check();
}

#[test]
fn xenstore_messages() {
    let mut claims = Claims::default();
    claims.equal("sizeof(struct xsd_sockmsg)", size_of::<Header>());
    claims.field("xsd_sockmsg", "type", offset_of!(Header, kind), 4);
    claims.field("xsd_sockmsg", "req_id", offset_of!(Header, request), 4);
    claims.field("xsd_sockmsg", "tx_id", offset_of!(Header, transaction), 4);
    claims.field("xsd_sockmsg", "len", offset_of!(Header, len), 4);
    claims.equal("XENSTORE_PAYLOAD_MAX", xenstore::PAYLOAD_MAX);
    claims.equal("XS_DIRECTORY", xenstore::DIRECTORY);
    claims.equal("XS_READ", xenstore::READ);
    claims.equal("XS_GET_PERMS", xenstore::GET_PERMS);
    claims.equal("XS_WATCH", xenstore::WATCH);
    claims.equal("XS_UNWATCH", xenstore::UNWATCH);
    claims.equal("XS_TRANSACTION_START", xenstore::TRANSACTION_START);
    claims.equal("XS_TRANSACTION_END", xenstore::TRANSACTION_END);
    claims.equal("XS_WRITE", xenstore::WRITE);
    claims.equal("XS_RM", xenstore::RM);
    claims.equal("XS_SET_PERMS", xenstore::SET_PERMS);
    claims.equal("XS_WATCH_EVENT", xenstore::WATCH_EVENT);
    claims.equal("XS_ERROR", xenstore::ERROR);
    claims.check();
}

#[test]
fn kbdif_events() {
    let mut claims = Claims::default();
    claims.equal("sizeof(union xenkbd_in_event)", size_of::<Slot>());
    claims.equal("XENKBD_IN_RING_LEN", kbdif::SLOTS);
    claims.equal("XENKBD_IN_RING_OFFS", kbdif::FIRST_SLOT);
    claims.field("xenkbd_page", "in_cons", kbdif::IN_CONS, 4);
    claims.field("xenkbd_page", "in_prod", kbdif::IN_PROD, 4);
    claims.field("xenkbd_key", "type", offset_of!(Slot, kind), 1);
    claims.field("xenkbd_key", "pressed", offset_of!(Slot, detail), 1);
    claims.field("xenkbd_mtouch", "event_type", offset_of!(Slot, detail), 1);
    claims.field("xenkbd_mtouch", "contact_id", offset_of!(Slot, contact), 1);
    // Each field is given its own value, and must be found where C has it.
    let (x, y, wheel) = (1, 2, 3);
    let events: [(_, _, &[_]); 4] = [
        (
            "xenkbd_motion",
            kbdif::Event::Motion { dx: x, dy: y, wheel },
            &["rel_x", "rel_y", "rel_z"],
        ),
        ("xenkbd_position", kbdif::Event::Position { x, y, wheel }, &["abs_x", "abs_y", "rel_z"]),
        ("xenkbd_key", kbdif::Event::Key { code: 1, pressed: true }, &["keycode"]),
        (
            "xenkbd_mtouch",
            kbdif::Event::TouchDown { contact: 0, x, y },
            &["u.pos.abs_x", "u.pos.abs_y"],
        ),
    ];
    for (c_struct, event, fields) in events {
        for (value, field) in (1..).zip(fields) {
            let index = event.encode().values.iter().position(|&found| found == value).unwrap();
            claims.field(c_struct, field, offset_of!(Slot, values) + index * 4, 4);
        }
    }
    claims.equal("XENKBD_TYPE_MOTION", kbdif::TYPE_MOTION);
    claims.equal("XENKBD_TYPE_KEY", kbdif::TYPE_KEY);
    claims.equal("XENKBD_TYPE_POS", kbdif::TYPE_POS);
    claims.equal("XENKBD_TYPE_MTOUCH", kbdif::TYPE_MTOUCH);
    claims.equal("XENKBD_MT_EV_DOWN", kbdif::MT_EV_DOWN);
    claims.equal("XENKBD_MT_EV_UP", kbdif::MT_EV_UP);
    claims.equal("XENKBD_MT_EV_MOTION", kbdif::MT_EV_MOTION);
    claims.equal("XENKBD_MT_EV_SYN", kbdif::MT_EV_SYN);
    claims.check();
}

#[test]
fn cameraif_packets() {
    let mut claims = Claims::default();
    claims.envelopes("xencamera", ["req", "resp", "evt"]);
    payload!(claims, "xencamera_req", "req.config", Shape: pixel_format, width, height);
    payload!(claims, "xencamera_req", "req.frame_rate", Rate:
        numer as "frame_rate_numer", denom as "frame_rate_denom");
    payload!(claims, "xencamera_req", "req.buf_create", BufCreate:
        index, plane_offset, gref_directory);
    payload!(claims, "xencamera_req", "req.ctrl_value", ControlValue: kind as "type", value);
    for byte in ["buf_request.num_bufs", "index.index", "get_ctrl.type"] {
        claims.field("xencamera_req", &format!("req.{byte}"), PAYLOAD, 1);
    }

    payload!(claims, "xencamera_resp", "resp.config", Config:
        shape.pixel_format as "pixel_format", shape.width as "width", shape.height as "height",
        colorspace, xfer_func, ycbcr_enc, quantization,
        displ_asp_ratio_numer, displ_asp_ratio_denom,
        rate.numer as "frame_rate_numer", rate.denom as "frame_rate_denom");
    payload!(claims, "xencamera_resp", "resp.buf_layout", BufLayout:
        num_planes, size, plane_size, plane_stride);
    payload!(claims, "xencamera_resp", "resp.ctrl_enum", ControlInfo:
        index, kind as "type", flags, min, max, step, def_val);
    payload!(claims, "xencamera_resp", "resp.ctrl_value", ControlValue: kind as "type", value);
    claims.field("xencamera_resp", "resp.buf_request.num_bufs", PAYLOAD, 1);

    payload!(claims, "xencamera_evt", "evt.frame_avail", FrameAvail: index, used_sz, seq_num);
    payload!(claims, "xencamera_evt", "evt.ctrl_value", ControlValue: kind as "type", value);
    claims.check();
}

#[test]
fn cameraif_numbers() {
    let mut claims = Claims::default();
    for operation in 0..15 {
        let request = cameraif::Request::decode(&Packet::new(operation, &()));
        claims.equal(&format!("XENCAMERA_OP_{}", request.name()), request.encode().operation);
    }
    for (kind, name) in cameraif::CONTROLS.iter().enumerate() {
        claims.equal(&format!("XENCAMERA_CTRL_{}", name.to_uppercase()), kind);
    }
    macro_rules! same {
        ($($name:ident)+) => {
            $(claims.equal(concat!("XENCAMERA_", stringify!($name)), cameraif::$name);)+
        };
    }
    same!(
        EVT_FRAME_AVAIL EVT_CTRL_CHANGE CTRL_FLG_RO CTRL_FLG_WO CTRL_FLG_VOLATILE MAX_PLANE
        COLORSPACE_DEFAULT COLORSPACE_SMPTE170M COLORSPACE_REC709 COLORSPACE_SRGB COLORSPACE_OPRGB
        COLORSPACE_BT2020 COLORSPACE_DCI_P3 XFER_FUNC_DEFAULT XFER_FUNC_709 XFER_FUNC_SRGB
        XFER_FUNC_OPRGB XFER_FUNC_NONE XFER_FUNC_DCI_P3 XFER_FUNC_SMPTE2084 YCBCR_ENC_IGNORE
        YCBCR_ENC_601 QUANTIZATION_FULL_RANGE QUANTIZATION_LIM_RANGE
    );
    claims.check();
}
