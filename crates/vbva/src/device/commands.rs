//! What each HGSMI command does.

use std::sync::Arc;

use zerocopy::{FromBytes, IntoBytes};

use super::hgsmi::Buffer;
use super::screen::{DARK_FLAGS, Mode, Screen};
use super::{Cursor, Device, Fault, SCREENS_PER_VRAM};
use crate::wire::{
    self, BufferLocation, CHANNEL_SETUP, CHANNEL_VBVA, Caps, Conf32, CursorPosition, Enable,
    EnableEx, InfoScreen, InfoView, InputMapping, PointerShape, QueryModeHints, SUCCESS,
};

impl Device<'_> {
    pub(super) fn execute(&mut self, buffer: &Buffer) -> Result<(), Fault> {
        match (buffer.channel, buffer.command) {
            (CHANNEL_SETUP, wire::HOST_FLAGS_LOCATION) => {
                self.hints.set_flags_location(buffer.parse::<BufferLocation>()?.offset.into())
            }
            (CHANNEL_VBVA, wire::QUERY_CONF32) => buffer.reply(&self.query(buffer.parse()?)),
            // These set up commands from the host to the guest, and we send none.
            (CHANNEL_VBVA, wire::SET_CONF32 | wire::INFO_HEAP) => Ok(()),
            (CHANNEL_VBVA, wire::INFO_VIEW) => self.set_views(buffer),
            (CHANNEL_VBVA, wire::FLUSH) => {
                buffer.parse::<u32>()?;
                // One broken ring must not keep the others full.
                let drained: Vec<_> = self.screens.iter_mut().map(Screen::drain).collect();
                drained.into_iter().collect()
            }
            (CHANNEL_VBVA, wire::INFO_SCREEN) => self.set_screen(&buffer.parse()?),
            (CHANNEL_VBVA, wire::ENABLE) => {
                let request = buffer.parse()?;
                let outcome = self.switch_ring(request, buffer);
                buffer.reply(&Enable { result: status(&outcome), ..request }).and(outcome)
            }
            (CHANNEL_VBVA, wire::MOUSE_POINTER_SHAPE) => {
                let outcome = self.set_cursor(&buffer.parse()?, buffer);
                buffer.reply(&status(&outcome)).and(outcome)
            }
            (CHANNEL_VBVA, wire::INFO_CAPS) => {
                self.hints.set_caps(buffer.parse::<Caps>()?.caps)?;
                buffer.reply(&SUCCESS)
            }
            (CHANNEL_VBVA, wire::QUERY_MODE_HINTS) => self.answer_hints(buffer),
            (CHANNEL_VBVA, wire::REPORT_INPUT_MAPPING) => {
                let mapping: InputMapping = buffer.parse()?;
                self.input_mapping = (mapping.cx > 0 && mapping.cy > 0).then_some(mapping);
                Ok(())
            }
            // The host's pointer is not the guest's to move, nor to see outside its tiles.
            (CHANNEL_VBVA, wire::CURSOR_POSITION) => {
                buffer.reply(&CursorPosition { x: 0, y: 0, ..buffer.parse()? })
            }
            (channel, command) => Err(Fault::Unsupported { channel, command }),
        }
    }

    fn query(&self, query: Conf32) -> Conf32 {
        let value = match query.index {
            wire::CONF32_MONITOR_COUNT => self.screens.len() as u32,
            wire::CONF32_HOST_HEAP_SIZE => 0,
            wire::CONF32_MODE_HINT_REPORTING | wire::CONF32_GUEST_CURSOR_REPORTING => {
                SUCCESS.cast_unsigned()
            }
            wire::CONF32_CURSOR_CAPABILITIES => wire::CURSOR_CAPABILITY_HARDWARE,
            wire::CONF32_SCREEN_FLAGS => (wire::SCREEN_F_ACTIVE | DARK_FLAGS).into(),
            wire::CONF32_MAX_RECORD_SIZE => wire::MAX_RECORD_SIZE,
            // Linux's probe fails unless an unknown index leaves the value alone.
            _ => query.value,
        };
        Conf32 { value, ..query }
    }

    fn index(&self, screen: u32) -> Result<usize, Fault> {
        Some(screen as usize).filter(|&it| it < self.screens.len()).ok_or(Fault::NoScreen(screen))
    }

    fn set_views(&mut self, buffer: &Buffer) -> Result<(), Fault> {
        buffer.parse::<InfoView>()?;
        let entries = buffer.payload.chunks(size_of::<InfoView>());
        for view in entries.flat_map(InfoView::read_from_bytes) {
            let index = self.index(view.view_index)?;
            self.vram.range(view.view_offset.into(), view.view_size.into())?;
            self.screens[index].view_offset = view.view_offset;
        }
        Ok(())
    }

    /// A mode that cannot be shown blanks the screen.
    fn set_screen(&mut self, info: &InfoScreen) -> Result<(), Fault> {
        let index = self.index(info.view_index)?;
        let mode = Mode::new(info, self.screens[index].view_offset, self.vram)
            .and_then(|mode| self.check_budget(index, mode));
        let screen = &mut self.screens[index];
        let drained = screen.drain();
        let before = screen.size();
        screen.show(mode.unwrap_or(None));
        screen.origin = (info.origin_x, info.origin_y);
        // Linux repeats its mapping after a change of size, and not after a flip or a pan.
        if before.zip(screen.size()).is_some_and(|(before, after)| before != after) {
            self.input_mapping = None;
        }
        mode.and(drained)
    }

    fn check_budget(&self, index: usize, mode: Option<Mode>) -> Result<Option<Mode>, Fault> {
        let modes = self.screens.iter().enumerate();
        let modes = modes.filter_map(|(at, screen)| if at == index { mode } else { screen.mode() });
        let bytes: u64 = modes.map(|mode| mode.bytes()).sum();
        let budget = SCREENS_PER_VRAM * u64::from(self.vram.size());
        if bytes > budget { Err(Fault::ScreensTooLarge) } else { Ok(mode) }
    }

    fn switch_ring(&mut self, request: Enable, buffer: &Buffer) -> Result<(), Fault> {
        let has = |flag| request.flags & flag != 0;
        let index = match has(wire::F_EXTENDED) {
            true => self.index(buffer.parse::<EnableEx>()?.screen_id)?,
            false => 0,
        };
        let screen = &mut self.screens[index];
        match (has(wire::F_ENABLE), has(wire::F_DISABLE)) {
            (true, false) => {
                let is_relative = has(wire::F_EXTENDED) && !has(wire::F_ABSOFFSET);
                let start = if is_relative { screen.view_offset } else { 0 };
                screen.enable_ring(self.vram, u64::from(start) + u64::from(request.offset))
            }
            (false, true) if index == 0 => screen.disable_ring().and(self.hints.forget_driver()),
            (false, true) => screen.disable_ring(),
            _ => Err(Fault::EnableFlags(request.flags)),
        }
    }

    fn set_cursor(&mut self, shape: &PointerShape, buffer: &Buffer) -> Result<(), Fault> {
        if shape.flags & wire::POINTER_SHAPE != 0 {
            self.cursor = Some(Arc::new(Cursor::decode(shape, buffer)?));
        }
        self.shows_cursor = shape.flags & wire::POINTER_VISIBLE != 0;
        Ok(())
    }

    fn answer_hints(&mut self, buffer: &Buffer) -> Result<(), Fault> {
        let query: QueryModeHints = buffer.parse()?;
        let entry_size = usize::from(query.entry_size);
        let entries = buffer.after::<QueryModeHints>(usize::from(query.count) * entry_size);
        let mut reply = QueryModeHints { rc: status(&entries), ..query }.as_bytes().to_vec();
        if let Ok(entries) = entries {
            reply.extend(entries);
            self.hints.answer(&mut reply[size_of::<QueryModeHints>()..], entry_size);
        }
        buffer.reply(reply.as_slice()).and(entries.map(drop))
    }
}

fn status<T>(outcome: &Result<T, Fault>) -> i32 {
    if outcome.is_ok() { SUCCESS } else { wire::INVALID_PARAMETER }
}
