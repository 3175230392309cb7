"""The words that banks use in column names and cells, grouped by what they mean.

Case and accents do not matter. A phrase is written without its spaces, and `*` stands for any ending.
"""

import re

MEANINGS = {
    "withdrawal": """withdr* wdl wdls wd wds cwd wdr wthdr* dispens* cashout outflow* outcome outgoing out
        debit debits demand* payout* disburs* retrait* retir* reintegro* extracc* saque* sacado levantament*
        abheb* abgehoben* auszahl* ausgezahl* bezug bezuge preliev* prelev* erogat* opname* opgenomen
        çekim* çekil* çekme çıkış çıkan wypłat* výběr* retrager* penarikan tarik tariktunai uttag
        hævning* сняти* снято выдач* выдан* видач* расход* αναληψ* برداشت* سحب السحب سحوبات المسحوب* 取款
        取现 提款 出金 출금 ถอน""",
    "amount": """amount* amt value values val cash money y target sum montant* somme importe monto*
        vl vlr valor* efectivo dinero dinheiro montante betrag* summe umsatz bargeld wert importo contant*
        bedrag* tutar* miktar* nakit kwota suma částka összeg belopp beløb nominal nilai sotien сумм*
        сума наличн* ποσο مبلغ المبلغ 金额 金額 금액""",
    "count": """count counts cnt qty quantity volume freq frequency hits visits customers numberof noof
        numof nombrede nb nbre anzahl cantidad cant quantidade qt qtd qtde aantal antal adet adedi
        sayı sayısı liczba ilość počet frekuensi количеств* кол колво кількість число تعداد عدد 笔数 次数 件数
        건수""",
    "number": "number num no nr nro n nummer numero nombre numarası номер شماره رقم",
    "transactions": """transactions txns trxs trans operations transacciones operaciones transações
        transaktionen transazioni operazioni""",
    "transaction": """transaction txn trx trn tran tx operation transacción operación transação operação
        activity transaktion vorgang buchung buchungs movimiento mouvement operazione işlem transaksi
        transakcj* операц* транзакц* تراکنش 交易 取引""",
    "balance": """balance* bal remain* closing opening level position inventory stock onhand available
        left saldo* solde* encaisse bestand* kontostand giacenza bakiye* kalan остат* баланс залишок
        موجودی مانده رصيد الرصيد 余额 残高 잔액""",
    "deposit": """deposit* dep cashin inflow* income incoming credit credits accepted received refill*
        replenish* load loaded loads loading reload* topup fill filled added deliver* dépôt* versement*
        ingreso* abono* recarga* carga cargado abastec* suprimento einzahl* befüll* versament* storting*
        yatır* yatan yükle* ikmal giriş wpłat* vklad* setor* внесен* взнос* пополн* загруз* инкасс*
        приход* واریز* ايداع الايداع 存款 入金 입금""",
    "enquiry": """inquir* enquir* consult* transfer* payment* purchase* pinchange statement reversal*
        inq sorgu* перевод*""",
    "other": """fee fees commission* surch* charge charges cost costs price rate ratio percent* pct
        share limit capacity forecast* predict* pred yhat estimate* expected planned budget lag lagged
        previous prev last next rolling cumul* cum ytd mtd max maximum min minimum std diff change net
        growth trend notes bills banknotes denomination* cassette*
        latitude longitude lat lon lng zip zipcode postcode temp temperature weather rain humidity
        population index row rank score sequence seq quarter season age gebühr* comisión frais komisyon
        комисси* کارمزد pressure wind cloud* risk prob probability scaled normalised normalized sma ewm
        roll residual morning afternoon evening night""",
    "shifted": "yesterday tomorrow eve pre postholiday before after until since",
    "wanted": "request* needed requir* recommend* suggest* optimal",
    "failure": """fail failed failure* decline declined reject rejected denied error errors err reversal*
        reversed cancel* void voided timeout""",
    "total": """total* tot grandtotal subtotal sum all overall fleet network combined gesamt* insgesamt
        summe somme suma soma totaal toplam* genel razem ogółem celkem összesen jumlah итог* всего сумм*
        разом σύνολο جمع مجموع المجموع کل اجمالي الاجمالي 合计 总计 合計 합계""",
    "average": """average avg mean median moyenne promedio media mittel mittelwert durchschnitt*
        gemiddeld* ortalama średnia средн* میانگین متوسط 平均""",
    "atm": """atm atms terminal* term tid machine* device* cashpoint cashmachine abm uniqueid series item
        cajero* caixa multibanco gab dab distributeur automate automat geldautomat* gaa bancomat*
        bankomat* bankamatik geldautomaat sportello cihaz mesin банкомат* терминал* устройств* атм
        خودپرداز دستگاه پایانه صراف الصراف 终端 设备 端末""",
    "place": """location site branch store station unit address standort filiale sucursal oficina
        ubicación agence agência şube lokasi адрес شعبه""",
    "id": "id ids code key ref reference identi* serial código kod kodu kode kennung код کد 编号 番号",
    "name": """name names label title nom nome naam nazwa bezeichnung adı ad isim nama название
        наименование نام اسم 名称""",
    "date": """date dates dt ds datetime timestamp ts period fecha data datum dato tarih* tanggal tgl
        ngày дата даты ημερομηνία تاریخ التاريخ 日期 日付 날짜 일자 วันที่""",
    "time": """time heure hora horário uhrzeit zeit ora tijd saat saati godzina czas jam waktu время ساعت
        زمان 时间 時刻""",
    "hour": "hour hr hourofday stunde",
    "year": "year yr yyyy année año ano anno jahr jaar yıl rok tahun год سال 年",
    "month": "month mm mois mes mese monat maand ay miesiąc bulan месяц ماه 月",
    "day": "day dd dayofmonth jour día tag giorno dag gün günü dzień hari день روز 日",
    "week": "week weekend wk weekly weekofyear semaine semana woche kw settimana hafta неделя هفته",
    "weekday": """weekday dayofweek dow weekend dayofyear wochentag jourdelasemaine diasemana
        diadelasemana""",
    "start": "start starting begin beginning commencing initial bod début inicio inicial anfang başlangıç",
    "end": "end weekend eod final ending ended ends fin ende bitiş",
    "bookkeeping": """install* created updated modified export* extract extracted report printed
        generated reported processed opened settle* posting posted expir* birth cutoff""",
    "currency": """currenc* ccy curr cur devise monnaie moneda divisa moeda währung waehrung valuta
        döviz* parabirimi waluta měna matauang валют* ارز عملة العملة 币种 通貨""",
    "type": """type types kind service action activity direction drcr metric measure variable tipo typ
        category reason art tür türü tip tipi rodzaj jenis тип вид نوع 类型""",
    "status": """status state result response resp success* approved reversed estado resultado statut
        état durum* sonuç статус результат وضعیت 状态""",
    "card": """card cards cardholder pan rrn stan account customer tarjeta carte karte cartão kart карт*
        کارت""",
    "foreign": """foreign other others offus notonus interbank nonbank noncustomer fremd* ajena* otros
        diğer чуж*""",
    "own": "own onus debitcard creditcard eigen* propia* propios",
    "censored": """censor* stockout* outofstock outofcash outofservice outoforder cashouts nocash ranout
        empty oos downtime down outage* offline unavailable fault* broken ausfall* störung* panne rupture
        horsservice fueradeservicio agotado avería arıza* kesinti* простой простоя خرابی""",
    "running": "uptime availability online inservice operational",
    "holiday": """holiday* feiertag* férié* jourférié festivo* feriado* festività feestdag tatil* święto
        libur праздни* تعطیل* عطلة 节假日 祝日""",
    "festival": "festival* fiesta fête bayram* eid ramadan ramazan",
    "event": """event events special payday salary promo* evento* événement ereignis etkinlik maaş
        событи* مناسبت""",
    "working": "workingday workday businessday arbeitstag werktag jourouvré laborable diaútil işgünü",
    "filler": """of the per by in is has was flag indicator daily business calendar local utc bank banks
        actual minutes mins hours religion public national school de del du des la le el da do di der von
        am günlük diario journalier täglich за""",
}

CURRENCY_CODES = """aed afn amd ars aud azn bam bdt bgn bhd brl byn cad chf clp cny cop crc czk dkk dop
    dzd egp etb eur gbp gel ghs hkd hrk huf idr ils inr iqd irr isk jod jpy kes kgs krw kwd kzt lbp lkr
    mad mdl mkd mmk mxn myr ngn nok npr nzd omr pen php pkr pln qar ron rsd rub rur rwf sar sek sgd thb
    tnd try twd tzs uah ugx usd uyu uzs ves vnd xaf xof zar zmw"""
# Signs and abbreviations, with the code where it leaves no doubt.
CURRENCY_SIGNS = {
    "€": "eur",
    "euro": "eur",
    "euros": "eur",
    "£": "gbp",
    "us$": "usd",
    "₺": "try",
    "tl": "try",
    "ytl": "try",
    "₹": "inr",
    "rs": "inr",
    "₽": "rub",
    "руб": "rub",
    "р": "rub",
    "грн": "uah",
    "zł": "pln",
    "kč": "czk",
    "ft": "huf",
    "lei": "ron",
    "r$": "brl",
    "rp": "idr",
    "rm": "myr",
    "ksh": "kes",
    "fr": "chf",
    "$": "usd",
    "kr": "kr",
    "r": "zar",
    "s/": "pen",
    "ریال": "irr",
    "تومان": "toman",
    "元": "cny",
    "円": "jpy",
    "원": "krw",
}

SUMMARY_LINES = """total totals dayclose closeofday endofday dayend eod cutover zwischensumme summe
    tagessumme tagesabschluss soustotal clôture totale cierre fechamento toplam aratoplam günsonu razem
    итого 合计 合計"""

MISSING = """na n/a n.a. n.a nan nat null (null) <null> <na> none nil missing unknown (blank) - -- --- –
    — ? . .. \\n #n/a #na #nv #n/d #yok #н/д #value! #div/0! #ref! #num! #null! #name? n/d nd n.d. s/d
    k.a. yok н/д нет"""
YES = "true t yes y x on oui ja si sim evet да بله wahr vrai verdadero"
NO = "false f no n off non nein não hayır нет خیر falsch faux falso"
IN_SERVICE = "ok up online active normal inservice available working operational"

# One line for each month, then the Solar Hijri months in order. Three letters of a name are enough.
MONTHS = """january janvier januar jänner enero janeiro gennaio januari ocak styczeń stycznia январь января
    february février februar febrero fevereiro febbraio februari şubat luty lutego февраль февраля
    march mars märz mrz marzo março maart mrt maret mart marzec marca март марта
    april avril abril aprile nisan kwiecień kwietnia апрель апреля
    may mai mayo maio maggio mei mayıs maj maja май мая
    june juin juni junio junho giugno haziran czerwiec czerwca июнь июня
    july juillet juli julio julho luglio temmuz lipiec lipca июль июля
    august août agosto augustus agustus ağustos sierpień sierpnia август августа
    september septembre septiembre setembro settembre eylül wrzesień września сентябрь сентября
    october octobre oktober octubre outubro ottobre ekim październik października октябрь октября
    november novembre noviembre novembro kasım listopad listopada ноябрь ноября
    december décembre dezember diciembre dezembro dicembre desember aralık grudzień grudnia декабрь декабря"""
SOLAR_MONTHS = "فروردین اردیبهشت خرداد تیر مرداد شهریور مهر آبان آذر دی بهمن اسفند"
WEEKDAY_NAMES = """monday tuesday wednesday thursday friday saturday sunday lundi mardi mercredi jeudi
    vendredi samedi dimanche montag dienstag mittwoch donnerstag freitag samstag sonntag lunes martes
    miércoles jueves viernes sábado domingo segunda terça quarta quinta sexta feira lunedì martedì
    mercoledì giovedì venerdì sabato domenica pazartesi salı çarşamba perşembe cumartesi понедельник
    вторник среда четверг пятница суббота воскресенье"""
DATE_FILLERS = "st nd rd th er of de del г года 年 月 日 년 월 일 t z x"

#: In the snake-case name of a balance at the start of a day.
OPENING = re.compile(
    r"(^|_)(open|start|begin|initial|morning|bod($|_)|anfang|ini[cz]ial|apertura|ouverture|acilis|начал|входящ)"
)
