- path: in/bank_holidays.txt
  header: [date]
  values: {calendar: BANK}
