<?xml version="1.0" encoding="UTF-8"?>
<!-- Declines an invitation with a 6xx, which outranks any other refusal (RFC 3261 16.7). -->
<scenario name="decline-call">
  <recv request="INVITE"/>
  <send retrans="500">
    <![CDATA[
      SIP/2.0 603 Decline
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>
  <recv request="ACK"/>
</scenario>
