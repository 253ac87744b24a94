"""What each trade pays and when: payoffs, schedules, calendars and strips. It knows no price."""
