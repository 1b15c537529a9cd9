"""The words of headers and dates, in the usual languages."""

import re
import unicodedata


def fold(text: str) -> str:
    """Lower-case words without accents or punctuation: 'Clôture_Ajustée' is 'cloture ajustee'."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+|%", unicodedata.normalize("NFC", bare)))


def _vocabulary(words: str) -> frozenset[str]:
    """The words both folded, to match headers, and as spelt, to tell code pages apart."""
    return frozenset(form for word in words.split(",") for form in (fold(word), word.strip()))


DATE = _vocabulary(
    "date, dates, datetime, timestamp, time, day, observation date, trade date, tradedate, caldt,"
    "date time, datadate, dlycaldt, unix, unix time, unix timestamp, epoch, open time,"
    "datum, data, fecha, dato, tarih, päivä, ngày, tanggal, дата, ημερομηνία, 日期, 交易日期,"
    "日付, 날짜, 일자"
)
ADJUSTED = _vocabulary(
    "adj close, adjclose, adjusted close, close adj, close adjusted, adjusted, adj price,"
    "adjusted price, adjusted closing price, bereinigter schlusskurs, adj schluss,"
    "clôture ajustée, cours ajusté, cierre ajustado, chiusura aggiustata, fechamento ajustado,"
    "調整後終値, 수정종가"
)
CLOSE = _vocabulary(
    "close, closing, close last, close price, closing price, closeprice, schluss, schlusskurs,"
    "clôture, cours de clôture, fermeture, cierre, chiusura, fechamento, slot, slotkoers,"
    "zamknięcie, kurs zamknięcia, slutkurs, stängningskurs, kapanış, закрытие, цена закрытия,"
    "κλείσιμο, 收盘, 收盘价, 收盤, 收盤價, 終値, 종가"
)
PRICE = _vocabulary(
    "last, price, prices, last price, px last, prc, zuletzt, letzter, kurs, preis, dernier, cours,"
    "prix, último, precio, preço, prezzo, laatste, koers, ostatnio, cena, senaste, şimdi, fiyat,"
    "цена, 价格, 価格, 가격"
)
ANY_PRICE = ADJUSTED | CLOSE | PRICE
RETURN = _vocabulary(
    "return, returns, ret, logret, logreturn, logreturns, change, chg, %, rendite, renditen,"
    "rendement, rendimiento, rendimento, retorno, rentabilidad, zwrot, zwrotu, доходность,"
    "收益率, 涨跌幅, 収益率, 수익률"
)
VOLUME = _vocabulary("volume, vol, volumen, umsatz, wolumen, объём, 成交量, 出来高, 거래량")
TOTAL = _vocabulary("total, totals, sum, mean, average, summe, gesamt, totale, suma, итого, 合计")
SYMBOL = _vocabulary(
    "symbol, sym, ticker, tic, permno, permco, gvkey, secid, cusip, isin, sedol, wkn, ric, id,"
    "code, name, stock, asset, security, instrument, company, series, series id, ts code,"
    "unique id, symbole, símbolo, тикер, 代码, 股票代码, 銘柄コード, 종목코드"
)
YEAR = _vocabulary("year, yr, yyyy, yy, y, jahr, année, año, anno, ano, jaar, rok, år, год, 年, 년")
MONTH = _vocabulary(
    "month, mon, mo, mth, mnth, mm, m, monat, mois, mes, mese, maand, miesiąc, месяц, 月, 월"
)
DAY = _vocabulary("day, dy, da, dd, d, dom, tag, jour, día, giorno, dag, dzień, день, 日, 일")
TIME = _vocabulary("time, zeit, uhrzeit, heure, hora, ora, tijd, czas, время, 时间, 時刻, 시간")
HOUR = _vocabulary("hour, hr, hh, stunde")
MINUTE = _vocabulary("minute, min, mi")
PERIOD = _vocabulary("period, quarter, week, year, month, yyyymm, yearmonth, dt")
_CURRENCY_CODES = "USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|CNY|HKD|INR|KRW|SEK|NOK|DKK|PLN|CZK|BRL|RUB"
CURRENCY = rf"(?:[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪฿₫₴円元원]|zł|Kč|kr\.?|Fr\.|Ft|руб\.?|{_CURRENCY_CODES})"

# How each month's name begins in English, German, French, Spanish, Italian, Portuguese, Dutch,
# Polish and Russian.
_MONTHS = (
    "jan ene gen sty янв",
    "feb fev lut фев",
    "mar mrz mrt maa мар",
    "apr avr abr kwi апр",
    "may mai mag mei maj мая маи",
    "jun juin giu cze июн",
    "jul juil lug lip июл",
    "aug aou ago sie авг",
    "sep set wrz сен",
    "oct okt ott out paz окт",
    "nov lis ноя",
    "dec dez dic gru дек",
)
_MONTH_NUMBERS = {stem: i for i, stems in enumerate(_MONTHS, 1) for stem in stems.split()}


def month_number(name: str) -> int | None:
    """1 for 'Jan', 'janvier' or 'enero', and so on."""
    word = fold(name)
    return _MONTH_NUMBERS.get(word[:4]) or _MONTH_NUMBERS.get(word[:3])


def bare_name(label: str) -> str:
    """A header without its decoration: 'Close (USD)', '4. close' and 'GSPC.Close' are 'close'."""
    label = re.sub(rf"(?<=.)[(\[][^%()\[\]]*[)\]]|\b(in )?({_CURRENCY_CODES})\b", "", label)
    return fold(re.sub(r"^\d\. |^(?!ADJ)[A-Z0-9^]+\.(?=[A-Z][a-z])", "", label))
